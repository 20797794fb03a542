import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import tls from 'node:tls';
import { expect } from 'chai';
import { certificate } from '../support/certificates.mjs';
import { afterTest } from '../support/clean-up.mjs';
import { start } from '../support/processes.mjs';
import { readAll } from '../support/raw-client.mjs';
import { serve } from '../support/servers.mjs';

const SIZE = 16 << 20;
const upload = (kind, port) => start('python3', ['test/interop/hasty-uploader.py', kind, port, SIZE]).exited;

describe('a TLS 1.3 uploader that closes without reading', () => {
  it('loses its tail to a server that sends its tickets at once', async () => {
    const server = tls.createServer(await certificate()).listen(0, '127.0.0.1');
    afterTest(() => server.close());
    await once(server, 'listening');
    const uploading = upload('bare', server.address().port);
    const [socket] = await once(server, 'secureConnection');
    // A slow reader, so that the client still has bytes unsent when it closes.
    socket.on('error', () => {}).on('data', () => setTimeout(() => socket.resume(), 1) && socket.pause());
    const received = await readAll(socket);
    expect((await uploading).code).to.equal(0);
    expect(received.length).to.be.below(SIZE);
  });

  it('loses nothing to this one', async () => {
    const { port, root } = await serve({ tlsOptions: await certificate(), maxBytesPerSecond: SIZE });
    expect((await upload('ftp', port)).stdout).to.match(/^226 /);
    expect(fs.statSync(path.join(root, 'upload')).size).to.equal(SIZE);
  });
});
