import { expect } from 'chai';
import { ftpd } from '../cli/support.mjs';
import { serve, until } from '../support/servers.mjs';
import { S3_CREDENTIALS } from './support/emulators.mjs';
import { openS3 } from './support/s3.mjs';

describe('virtual folders in a bucket', () => {
  it('list a prefix that holds nothing, and create it or say that it is missing', async () => {
    const store = await openS3();
    const virtualFolders = {
      '/a': { fs: store.createFs(), root: '/new/a', createRoot: true },
      '/a/box': { permissions: 'drop-box' },
      '/b': { fs: store.createFs({ prefix: 'b' }) },
      '/c': { fs: store.createFs(), root: '/c' },
    };
    const { login, logged } = await serve({ authenticate: () => ({ virtualFolders }) });
    const client = await login();
    expect([await client.list('NLST a'), await client.list('NLST c')]).to.deep.equal([['a/box'], []]);
    await until(() => logged(/\/c, does not exist.*createRoot/).length > 0);
    for (const name of ['a/x', 'a/box/x', 'b/x'])
      expect((await client.upload(`STOR ${name}`, name)).code).to.equal(226);
    expect(await store.keys()).to.include.members(['b/x', 'new/a/box/x', 'new/a/x']);
  });

  it('must not overlap, even through two fs objects', async () => {
    const store = await openS3();
    const virtualFolders = {
      '/a': { fs: store.createFs(), root: '/a' },
      '/b': { fs: store.createFs({ prefix: 'a/b' }) },
    };
    const served = await serve({ authenticate: () => ({ virtualFolders }) });
    expect(await (await served.connect()).codes('USER a', 'PASS b')).to.deep.equal([331, 530]);
    expect(served.errors[0].message).to.include("overlaps that of '/a'");
  });

  it("are named by their URL in the command's hooks, and a missing bucket keeps only its user out", async () => {
    const { bucket, gateway } = await openS3();
    const { accessKeyId: AWS_ACCESS_KEY_ID, secretAccessKey: AWS_SECRET_ACCESS_KEY } = S3_CREDENTIALS;
    const user = {
      username: 'user',
      password: 'secret',
      root: '.',
      virtualFolders: { '/s3': { root: `s3://${bucket}/p` } },
    };
    const server = await ftpd(['--users', 'users', '--on-upload', 'echo "$FTPD_UPLOAD_PATH is $FTPD_UPLOAD_FILE"'], {
      files: { users: JSON.stringify([user]) },
      env: { AWS_ENDPOINT_URL: gateway.url, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY },
    });
    const client = await server.attempt();
    server.write({ users: JSON.stringify([user, { ...user, username: 'lost', root: 's3://no-such-bucket' }]) });
    await server.prints(/"lost"\), "root": Cannot use s3:\/\/no-such-bucket/);
    expect(await server.attempt('lost')).to.equal(false);
    for (const name of ['s3/a', 'b']) await client.upload(`STOR ${name}`, 'abc');
    await server.prints(new RegExp(`/s3/a is s3://${bucket}/p/a[^]*/b is ${server.folder}/b`));
  });
});
