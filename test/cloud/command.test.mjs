import path from 'node:path';
import { expect } from 'chai';
import { PROJECT, startNode } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { openAzure } from './support/azure.mjs';
import { AZURE_ACCOUNT, ports, S3_CREDENTIALS } from './support/emulators.mjs';
import { openGcs } from './support/gcs.mjs';
import { openS3 } from './support/s3.mjs';

const STORES = {
  async s3(options) {
    const store = await openS3(options);
    const { accessKeyId, secretAccessKey } = S3_CREDENTIALS;
    const env = {
      AWS_ENDPOINT_URL: store.gateway.url,
      AWS_ACCESS_KEY_ID: accessKeyId,
      AWS_SECRET_ACCESS_KEY: secretAccessKey,
    };
    return { store, env, url: `s3://${store.bucket}/in` };
  },
  async azure(options) {
    const store = await openAzure(options);
    const { name, key } = AZURE_ACCOUNT;
    const connection = `DefaultEndpointsProtocol=http;AccountName=${name};AccountKey=${key};BlobEndpoint=http://127.0.0.1:${ports.azure}/${name}`;
    return { store, env: { AZURE_STORAGE_CONNECTION_STRING: connection }, url: `azure://${store.container}/in` };
  },
  async gs(options) {
    const store = await openGcs(options);
    return { store, env: { STORAGE_EMULATOR_HOST: store.gateway.url }, url: `gs://${store.bucket}/in` };
  },
};

function startCommand({ url, env }) {
  const cwd = scratchFolder({ users: JSON.stringify([{ username: 'user', password: 'secret', root: '../camera' }]) });
  return startNode([path.join(PROJECT, 'dist/cli/main.js'), '--port', '0', '--users', 'users', '--storage', url], {
    cwd,
    env,
  });
}

for (const [scheme, open] of Object.entries(STORES)) {
  describe(`ftpd --storage ${scheme}://`, () => {
    it("stores below the prefix and the user's root", async () => {
      const setting = await open();
      const [, port] = await startCommand(setting).prints(/127\.0\.0\.1:(\d+)\//);
      const client = await (await RawClient.connect(Number(port))).login();
      expect((await client.upload('STOR a.jpg', 'picture')).code).to.equal(226);
      expect(String(await setting.store.get('in/camera/a.jpg'))).to.equal('picture');
    });

    it('does not start on a store that is not there', async () => {
      const setting = await open({ exists: false });
      const { code, stderr } = await startCommand(setting).exited;
      expect([code, stderr.split('\n').length]).to.deep.equal([1, 2]);
      expect(stderr).to.include(`Cannot use ${setting.url}`);
    });
  });
}
