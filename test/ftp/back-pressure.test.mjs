import { Writable } from 'node:stream';
import { expect } from 'chai';
import { diskAdapter } from '../support/adapters.mjs';
import { serve } from '../support/servers.mjs';

const KIB = 1024;
const SIZE = 6144 * KIB;

describe('uploads that a custom fs holds back', () => {
  it('are read only a few chunks ahead of their streams, but for eight at a time', async () => {
    const held = new Map();
    const most = { bytes: 0, gathering: 0 };
    const root = '/virtual';
    const authenticate = ({ connection }) => {
      let stored = 0;
      const write = (chunk, _, done) =>
        setTimeout(() => {
          const { dataSocket } = connection;
          // One whose data has all been read has made room for the next.
          held.set(connection, dataSocket?.bytesRead < SIZE ? dataSocket.bytesRead - stored : 0);
          most.bytes = Math.max(most.bytes, held.get(connection));
          most.gathering = Math.max(most.gathering, [...held.values()].filter((bytes) => bytes > 320 * KIB).length);
          stored += chunk.length;
          done();
        }, 1);
      return { root, fs: diskAdapter({ createWriteStream: () => new Writable({ write }) }) };
    };
    const { login, server } = await serve({ authenticate });

    const data = Buffer.alloc(SIZE);
    await Promise.all(Array.from({ length: 20 }, async (_, name) => (await login()).upload(`STOR ${name}`, data)));
    expect(server.stats()).to.include({ uploads: 20, bytesUploaded: 20 * SIZE });
    expect(most.gathering).to.be.within(1, 8);
    expect(most.bytes).to.be.below(2560 * KIB);
  });
});
