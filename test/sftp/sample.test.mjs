import { expect } from 'chai';
import { startNode } from '../support/processes.mjs';
import { scratchFolder } from '../support/servers.mjs';
import { connectSsh, RawSftp } from './support/client.mjs';
import { hostKeys, keyPair } from './support/keys.mjs';

describe('sample/sftp.js', () => {
  it('takes an upload by key, and gives it back by password', async () => {
    const keys = scratchFolder({ host: hostKeys()[0], authorized: keyPair().public });
    const env = { PORT: '0', SFTP_PORT: '0', FTP_PASSWORD: 'secret' };
    const sample = startNode(['sample/sftp.js', `${keys}/host`, `${keys}/authorized`, scratchFolder()], { env });
    const port = Number((await sample.prints(/sftp:.*:(\d+)\//))[1]);
    await (await RawSftp.over(await connectSsh(port, { privateKey: keyPair().private }))).upload('a', 'abc');
    await sample.prints(/Received \/a over sftp/);
    expect(await (await RawSftp.over(await connectSsh(port))).text('a')).to.equal('abc');
  });
});
