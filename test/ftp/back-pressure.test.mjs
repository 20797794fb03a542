import { Writable } from 'node:stream';
import { expect } from 'chai';
import { diskAdapter } from '../support/adapters.mjs';
import { serveLegacy } from '../support/servers.mjs';

const KIB = 1024;

describe('an upload that a custom fs holds back', () => {
  it('is read only a few chunks ahead of the stream', async () => {
    let connection;
    let stored = 0;
    let mostHeld = 0;
    const write = (chunk, _, done) =>
      setTimeout(() => {
        if (connection.dataSocket) mostHeld = Math.max(mostHeld, connection.dataSocket.bytesRead - stored);
        stored += chunk.length;
        done();
      }, 1);
    const fs = diskAdapter({ createWriteStream: () => new Writable({ write }) });
    const client = await (await serveLegacy({ fs, setUp: (made) => (connection = made) })).login();

    expect((await client.upload('STOR file', Buffer.alloc(8192 * KIB))).code).to.equal(226);
    expect(stored).to.equal(8192 * KIB);
    expect(mostHeld).to.be.within(1, 320 * KIB);
  });
});
