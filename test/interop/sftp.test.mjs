import { awkwardNameScenarios, download, everydayScenarios, upload } from './scenarios.mjs';
import { sftpClients } from './sftp/index.mjs';
import { openSftpSite } from './sftp/site.mjs';

function describeScenarios(title, client, setting, scenarios) {
  describe(title, () => {
    for (const scenario of scenarios.filter(({ needs }) => client[needs])) {
      it(scenario.title, async () => scenario.run(client, await openSftpSite(setting, scenario)));
    }
  });
}

const replace = {
  ...upload,
  title: 'replaces a longer file',
  remote: { 'file.bin': Buffer.alloc(2_000_000) },
};

for (const client of sftpClients) {
  describe(`SFTP with ${client.name}`, () => {
    describeScenarios('password', client, {}, [...everydayScenarios, replace]);
    describeScenarios('awkward names', client, {}, awkwardNameScenarios(client));
    describeScenarios('a drop box', client, { permissions: 'drop-box', atomicUploads: true }, [upload]);
    describeScenarios('upload-only', client, { permissions: 'upload-only' }, [upload]);
    for (const keyType of client.keyTypes ?? ['ed25519', 'ecdsa', 'rsa']) {
      describeScenarios(`${keyType} key`, client, { keyType }, [download]);
    }
  });
}
