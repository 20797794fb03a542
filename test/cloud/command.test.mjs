import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { PROJECT, startNode } from '../support/processes.mjs';
import { RawClient } from '../support/raw-client.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { openAzure } from './support/azure.mjs';
import { AZURE_ACCOUNT, S3_CREDENTIALS } from './support/emulators.mjs';
import { errorReply, Gateway } from './support/gateway.mjs';
import { openGcs } from './support/gcs.mjs';
import { openS3 } from './support/s3.mjs';

const LARGE = 9 * 2 ** 20;
const ACCEPTED = {
  s3: {
    part: () => ({ status: 200, headers: { etag: '"part"' } }),
    commit: { status: 200, body: '<CompleteMultipartUploadResult><ETag>whole</ETag></CompleteMultipartUploadResult>' },
  },
  azure: { part: () => ({ status: 201 }), commit: { status: 201, headers: { etag: '"whole"' } } },
  gs: {
    part: ({ headers }) => ({
      status: 308,
      headers: { range: `bytes=0-${/-(\d+)/.exec(headers['content-range'])[1]}` },
    }),
    commit: { status: 200, body: JSON.stringify({ size: LARGE, generation: '1' }) },
  },
};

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
    const connection = `DefaultEndpointsProtocol=http;AccountName=${name};AccountKey=${key};BlobEndpoint=${store.gateway.url}/${name}`;
    return { store, env: { AZURE_STORAGE_CONNECTION_STRING: connection }, url: `azure://${store.container}/in` };
  },
  async gs(options) {
    const store = await openGcs(options);
    return { store, env: { STORAGE_EMULATOR_HOST: store.gateway.url }, url: `gs://${store.bucket}/in` };
  },
};

function startCommand({ url, env }, flags = []) {
  const cwd = scratchFolder({ users: JSON.stringify([{ username: 'user', password: 'secret', root: '../camera' }]) });
  return startNode(
    [path.join(PROJECT, 'dist/cli/main.js'), '--port', '0', '--users', 'users', '--storage', url, ...flags],
    {
      cwd,
      env,
    },
  );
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

    it("gives a queued command the object's URL", async () => {
      const setting = await open();
      const command = startCommand(setting, ['--queue', 'queue', '--on-upload', 'echo "got $FTPD_UPLOAD_FILE"']);
      const [, port] = await command.prints(/127\.0\.0\.1:(\d+)\//);
      await (await (await RawClient.connect(Number(port))).login()).upload('STOR a b.jpg', 'picture');
      expect((await command.prints(/got (.*)\n/))[1]).to.equal(`${setting.url}/camera/a b.jpg`);
    });

    it('stays under 400 MiB while 200 clients upload 9 MiB each at once', async function () {
      this.timeout(300_000);
      const setting = await open();
      // The stores keep their objects in memory, so the gateway takes the parts and drops them.
      const { gateway } = setting.store;
      gateway.intercept('part', (request) => ((request.body = undefined), ACCEPTED[scheme].part(request)));
      gateway.intercept('commit', (request) => ((request.body = undefined), ACCEPTED[scheme].commit));
      const command = startCommand(setting);
      const [, port] = await command.prints(/127\.0\.0\.1:(\d+)\//);
      const clients = [];
      for (let index = 0; index < 200; index++) {
        clients.push(await (await RawClient.connect(Number(port), { localAddress: `127.0.2.${index + 1}` })).login());
      }
      const data = Buffer.alloc(LARGE);
      const replies = await Promise.all(clients.map((client, index) => client.upload(`STOR ${index}`, data)));
      const log = command.stdout.split('\n').filter((line) => /failed/.test(line));
      expect([...new Set(replies.map(({ code }) => code))], log[0] ?? command.stderr).to.deep.equal([226]);
      const [, peakKib] = /VmHWM:\s*(\d+)/.exec(fs.readFileSync(`/proc/${command.child.pid}/status`, 'utf8'));
      console.log(`      peak resident size: ${Math.round(peakKib / 1024)} MiB`);
      expect(peakKib / 1024).to.be.below(400);
    });

    it('does not start on a store that is not there', async () => {
      const setting = await open({ exists: false });
      const { code, stderr } = await startCommand(setting).exited;
      expect([code, stderr.split('\n').length]).to.deep.equal([1, 2]);
      expect(stderr).to.include(`Cannot use ${setting.url}`);
    });
  });
}

async function logInTo(command) {
  const [, port] = await command.prints(/127\.0\.0\.1:(\d+)\//);
  return (await RawClient.connect(Number(port))).login();
}

describe('ftpd --storage on an S3 store that answers 501 to conditions', () => {
  async function openPlainStore() {
    const setting = await STORES.s3();
    setting.store.gateway.intercept('*', ({ method, headers }, pass) => {
      const hasCondition = Object.keys(headers).some((name) => /if-(none-)?match$/.test(name));
      return hasCondition && method !== 'GET' ? errorReply(501, 'NotImplemented') : pass();
    });
    return setting;
  }

  it('names the option in the log, for a small file and a large one', async () => {
    const command = startCommand(await openPlainStore(), ['--drop-box']);
    const client = await logInTo(command);
    for (const [name, size] of Object.entries({ small: 1, large: LARGE })) {
      expect((await client.upload(`STOR ${name}`, Buffer.alloc(size))).code).to.equal(451);
      await command.prints(new RegExp(`${name}.*\\?conditionalWrites=false`));
    }
  });

  it('renames without the option', async () => {
    const setting = await openPlainStore();
    await setting.store.put('in/camera/a', 'x');
    const client = await logInTo(startCommand(setting));
    expect(await client.codes('RNFR a', 'RNTO b')).to.deep.equal([350, 250]);
    expect(await setting.store.keys()).to.deep.equal(['in/camera/b']);
  });

  for (const prefix of ['', '/in/', '/why?not']) {
    it(`takes ?conditionalWrites=false after the prefix "${prefix}", and hides it from hooks`, async () => {
      const { store, env } = await openPlainStore();
      const place = `s3://${store.bucket}${prefix}`;
      const url = `${place}?conditionalWrites=false`;
      const flags = ['--drop-box', '--on-upload', 'echo "<$FTPD_UPLOAD_FILE $FTPD_STORAGE>"'];
      const command = startCommand({ url, env: { ...env, FTPD_STORAGE: url } }, flags);
      expect((await (await logInTo(command)).upload('STOR a', 'x')).code).to.equal(226);
      const key = path.posix.join('.', prefix, 'camera/a');
      expect((await command.prints(/<(s3.*)>/))[1]).to.equal(`s3://${store.bucket}/${key} ${place}`);
      expect(await store.keys()).to.deep.equal([key]);
    });
  }

  it('takes any other ? as part of the prefix', async () => {
    const setting = await STORES.s3();
    const client = await logInTo(startCommand({ ...setting, url: `${setting.url}?conditionalWrites=false/x?y=1` }));
    await client.upload('STOR a', 'x');
    expect(await setting.store.keys()).to.deep.equal(['in?conditionalWrites=false/x?y=1/camera/a']);
  });

  it('refuses the option for other stores', async () => {
    const setting = await STORES.azure();
    const { stderr } = await startCommand({ ...setting, url: `${setting.url}?conditionalWrites=false` }).exited;
    expect(stderr).to.include('only for s3://');
  });
});

describe('ftpd --storage with AWS_ENDPOINT_URL', () => {
  const PROFILES = '[default]\nregion = eu-west-1\n';
  for (const [given, region] of [
    [{ AWS_REGION: 'us-west-2' }, 'us-west-2'],
    [{}, 'eu-west-1'],
    [{ AWS_CONFIG_FILE: 'missing' }, 'us-east-1'],
  ]) {
    it(`signs for ${region} with ${JSON.stringify(given)}, and does not ask EC2`, async () => {
      const { store, url, env } = await STORES.s3();
      const ec2 = await Gateway.start(
        () => 'metadata',
        () => ({ status: 200, body: 'ap-south-1' }),
      );
      const AWS_CONFIG_FILE = path.join(scratchFolder({ config: PROFILES }), 'config');
      const metadata = { AWS_EC2_METADATA_DISABLED: '', AWS_EC2_METADATA_SERVICE_ENDPOINT: ec2.url };
      const command = startCommand({ url, env: { ...env, ...metadata, AWS_CONFIG_FILE, ...given } });
      await store.gateway.hold('list').arrived;
      expect(store.gateway.requests[0].headers.authorization, command.stderr).to.include(`/${region}/s3/`);
      expect(ec2.requests).to.deep.equal([]);
    });
  }
});
