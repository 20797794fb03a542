import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';
import { createAzureFileSystem } from '../../dist/adapters/azure.js';
import { scratchFolder } from '../support/servers.mjs';
import { openAzure } from './support/azure.mjs';
import { openS3 } from './support/s3.mjs';
import { call, CLOUDS, logIn } from './support/stores.mjs';

describe('entry points', () => {
  for (const [entryPoint, sdk] of Object.entries({
    s3: '@aws-sdk/client-s3',
    azure: '@azure/storage-blob',
    gcs: '@google-cloud/storage',
  })) {
    it(`ftpd/${entryPoint} names ${sdk} when it is missing`, () => {
      const cwd = scratchFolder();
      for (const name of ['dist', 'package.json']) {
        fs.cpSync(new URL(`../../${name}`, import.meta.url), path.join(cwd, 'node_modules/ftpd', name), {
          recursive: true,
        });
      }
      const args = ['-e', `require('ftpd/${entryPoint}')`];
      const { stderr } = spawnSync(process.execPath, args, { cwd, encoding: 'utf8', timeout: 30_000 });
      expect(stderr).to.include(`ftpd/${entryPoint} needs the package ${sdk}`);
    });
  }

  for (const [name, open] of Object.entries(CLOUDS)) {
    it(`${name}: names the option that is wrong`, async () => {
      const { createFs } = await open({ exists: false });
      const place = name === 'Azure' ? 'container' : 'bucket';
      const wrong = {
        client: [undefined, {}],
        [place]: [undefined, '', 'name/prefix', 's3://name'],
        prefix: [7, null, 'a/../b', '..', 'a//b', 'a\n'],
        partSize: [1000, '8388608', 2 ** 31, ...(name === 'GCS' ? [2 ** 23 + 1] : [])],
        requestTimeout: [0, '1', Infinity],
        partsAtOnce: [0, 1.5],
        prefx: ['alice'],
      };
      for (const [option, values] of Object.entries(wrong)) {
        for (const value of values) expect(() => createFs({ [option]: value })).to.throw(TypeError, `'${option}'`);
      }
    });

    it(`${name}: works when spread, without its features`, async () => {
      const spread = { ...(await open()).createFs() };
      expect(spread).to.not.have.property('ftpFeatures');
      const client = await logIn(spread);
      await client.must('MKD folder', 257);
      expect((await client.upload('STOR file', 'abc')).code).to.equal(226);
      expect((await client.list('LIST')).map((line) => line[0])).to.deep.equal(['-', 'd']);
      await client.must('REST 1', 350);
      expect(String((await client.download('RETR file')).data)).to.equal('bc');
    });
  }

  it('S3: checks conditionalWrites', async () => {
    const { createFs } = await openS3({ exists: false });
    expect(() => createFs({ conditionalWrites: 'no' })).to.throw(TypeError, "'conditionalWrites'");
  });

  it('Azure: takes a ContainerClient in place of a client and a container', async () => {
    const cloud = await openAzure();
    await call(createAzureFileSystem({ client: cloud.direct, prefix: 'p' }), 'writeFile', '/file', 'x');
    expect(await cloud.keys()).to.deep.equal(['p/file']);
    expect(() => createAzureFileSystem({ client: cloud.direct, container: 'other' })).to.throw("'container'");
    expect(() => createAzureFileSystem()).to.throw(TypeError, 'client, container');
  });
});
