import { Writable } from 'node:stream';
import { expect } from 'chai';
import winston from 'winston';
import { serve } from '../compat/ftp-srv/serve.mjs';

describe("a winston log, as ftp-srv's forks take", () => {
  it('gets lines of every level, with the address of their client', async () => {
    const records = [];
    const stream = new Writable({ objectMode: true, write: (record, _, done) => done(void records.push(record)) });
    const log = winston.createLogger({ level: 'silly', transports: [new winston.transports.Stream({ stream })] });
    const client = await (await serve({ log, logLevel: 3 })).login();
    await client.upload('STOR no/where', '');
    expect(new Set(records.map(({ level }) => level))).to.have.keys('info', 'silly', 'debug', 'warn');
    expect(records.find(({ level }) => level === 'warn')).to.include({ ip: '127.0.0.1' });
  });
});
