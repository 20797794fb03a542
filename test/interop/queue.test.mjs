// Real clients deliver while the queue's handler is down.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { expect } from 'chai';
import { scratchFolder, until } from '../support/servers.mjs';
import { lftp } from './clients/lftp.mjs';
import { rclone } from './clients/rclone.mjs';
import { openSite } from './support/site.mjs';

const filesOf = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${index}.bin`, randomBytes(1 + index * 9000)]));

/** Each sends all that is in the local folder. */
const DELIVERIES = {
  ffmpeg: {
    async deliver(site) {
      for (const name of ['1.y4m', '2.y4m', '3.y4m', '4.y4m', '5.y4m', '6.y4m']) {
        const source = ['-f', 'lavfi', '-i', `testsrc=duration=1:size=160x120:rate=2${name[0]}`];
        const outputs = [name, `ftp://${site.user}:${site.password}@${site.authority}/${name}`];
        const formats = outputs.flatMap((output) => ['-pix_fmt', 'yuv420p', '-f', 'yuv4mpegpipe', output]);
        await site.run('ffmpeg', ['-nostdin', '-loglevel', 'error', ...source, ...formats]);
      }
    },
  },
  'rclone copy, with its default concurrency,': {
    local: filesOf(30),
    deliver: (site) => rclone.copyFolder(site, '.', ':ftp:'),
  },
  'lftp with temporary names': {
    local: filesOf(5),
    deliver: (site) => lftp.script(site, 'set xfer:use-temp-file yes', 'set xfer:temp-file-name *.part', 'mput *'),
  },
};

describe('while the handler of the queue is down,', function () {
  this.timeout(120_000);

  for (const [client, { local, deliver }] of Object.entries(DELIVERIES)) {
    it(`${client} delivers, and each file then arrives once`, async () => {
      let isDown = true;
      const arrived = [];
      const handler = ({ path, file }) => {
        if (isDown) throw new Error('The archive is down');
        arrived.push([path.slice(1), fs.readFileSync(file)]);
      };
      const site = await openSite({ serverOptions: { uploadQueue: { folder: scratchFolder(), handler } } }, { local });
      await deliver(site);
      const names = fs.readdirSync(site.localRoot);
      await until(() => site.server.stats().queueWaiting >= names.length);
      isDown = false;
      await until(() => site.server.stats().queueWaiting === 0);
      expect(arrived.map(([name]) => name))
        .to.have.members(names)
        .and.have.length.above(4);
      for (const [name, bytes] of arrived)
        expect(bytes.equals(fs.readFileSync(site.localPath(name))), name).to.equal(true);
    });
  }
});
