import net from 'node:net';
import path from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { formatPassive, parseExtendedPort, parsePort } from '../../build/ftp/wire/addresses.js';
import { LineReader } from '../../build/ftp/wire/command-lines.js';
import { resolvePath } from '../../build/core/client-paths.js';
import { parseProxyHeader } from '../../build/core/network/proxy-header.js';
import { FtpError } from '../../build/ftp/wire/reply.js';
import { wildcardMatcher } from '../../build/ftp/wire/wildcard.js';
import { Failure } from '../../build/core/failure.js';
import { runCleanUps } from '../support/clean-up.mjs';
import { serve } from '../support/servers.mjs';

const seed = Number(process.env.SEED ?? 959);
const check = (property, numRuns = 2000) => fc.assert(property, { seed, numRuns });
const madeOf = (...pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 14 }).map((parts) => parts.join(''));
const cuts = fc.array(fc.nat(), { maxLength: 40 });

function split(bytes, positions) {
  const ends = [...positions.map((position) => position % (bytes.length + 1)), bytes.length].sort((a, b) => a - b);
  return ends.map((end, index) => bytes.subarray(ends[index - 1] ?? 0, end));
}

/** The result, or nothing for a refusal. Any other error is a fault. */
function unlessRefused(action) {
  try {
    return action();
  } catch (error) {
    if (error instanceof FtpError || error instanceof Failure) return undefined;
    throw error;
  }
}

async function repliesTo(chunks) {
  const client = await (
    await serve({ files: { 'd/a': 'abc', b: '' }, dataConnectionTimeout: 5, loginFailureDelay: 0 })
  ).connect();
  for (const chunk of chunks) await new Promise((resolve) => client.socket.write(chunk, () => setImmediate(resolve)));
  client.socket.end();
  const codes = await client.remainingCodes();
  await runCleanUps();
  return codes;
}

describe('line framing', () => {
  it('gives the same lines for any split', () => {
    const read = (chunks) => {
      const reader = new LineReader();
      return chunks.flatMap((chunk) => {
        reader.push(chunk);
        const lines = [];
        for (let line; (line = reader.next());) lines.push(line);
        return lines;
      });
    };
    const text = madeOf('\r\n', '\n', '\r', ' ', 'ABOR', 'a b', '\xff\xf4', '\xff', 'x'.repeat(4096), 'x'.repeat(8191));
    check(
      fc.property(text, cuts, (input, positions) => {
        const bytes = Buffer.from(input, 'latin1');
        expect(read(split(bytes, positions))).to.deep.equal(read([bytes]));
      }),
    );
  });

  const script = Buffer.from(
    'NOOP\n\r\n  \r\nuser a\r\nPASS secret\nMKD é😀\r\nCWD é😀\r\nSIZE /d/a\r\nWHAT\r\nRNFR /b\r\nRNTO c\r\nDELE c\r\nDELE /d/a',
  );
  const expected = [200, 331, 230, 257, 250, 213, 502, 350, 250, 250];

  it('gives the same replies for one write and for a byte at a time, and never runs half a line', async () => {
    expect(await repliesTo([script])).to.deep.equal(expected);
    expect(await repliesTo([...script].map((byte) => Buffer.of(byte)))).to.deep.equal(expected);
  });

  it('gives the same replies for any split', () =>
    check(
      fc.asyncProperty(
        cuts,
        async (positions) => void expect(await repliesTo(split(script, positions))).to.deep.equal(expected),
      ),
      40,
    ));
});

describe('any sequence of commands', () => {
  it('gets exactly one final reply for each', async () => {
    const verbs = `ABOR ACCT ALLO APPE AUTH CDUP CLNT CWD DELE EPRT EPSV EPSV EPSV FEAT HASH HELP HOST LIST MD5 MDTM MFMT MKD MLSD MLST MODE
      NLST NOOP OPTS PASS PASV PBSZ PROT PWD REIN REST RETR RMD RNFR RNTO SITE SIZE STAT STOR STOU STRU SYST TYPE USER XCRC __proto__ constructor`;
    const junk = fc.string({ unit: 'binary' }).map((text) => text.replaceAll('\n', ''));
    const argument = fc.oneof(
      fc.constantFrom('', 'd', 'd/a', 'b', '..', '*', 'Z', '1', 'secret', 'CHMOD 600 b', '20200101000000 b'),
      junk,
    );
    const line = fc.tuple(fc.constantFrom(...verbs.split(/\s+/)), argument).map((words) => words.join(' '));
    await check(
      fc.asyncProperty(fc.array(line, { minLength: 10, maxLength: 40 }), async (lines) => {
        const all = ['USER a', 'PASS secret', ...lines, 'QUIT'];
        const finals = (await repliesTo([`${all.join('\r\n')}\r\n`])).filter((code) => code >= 200);
        expect([finals.length, finals.at(-1)]).to.deep.equal([all.length, 221]);
      }),
      150,
    );
  });
});

describe('any path', () => {
  const text = madeOf('/', '\\', '..', '.', ' ', 'a', 'root-evil', 'C:', '\0', 'nul', '*', '%2e');
  for (const [rules, root] of [
    [path.posix, '/srv/root'],
    [path.win32, 'C:\\srv\\root'],
  ]) {
    const pathRules = { backslashSeparates: rules === path.win32, windowsNames: rules === path.win32 };
    it(`stays below ${root}, and is already normal`, () => {
      check(
        fc.property(text, text, (cwd, argument) => {
          const resolved = unlessRefused(() => resolvePath(cwd.replaceAll('\0', ''), argument, pathRules));
          if (resolved === undefined) return;
          expect(rules.resolve(rules.join(root, resolved)) + rules.sep).to.satisfy((joined) =>
            joined.startsWith(root + rules.sep),
          );
          expect(resolvePath('/elsewhere', resolved, pathRules)).to.equal(resolved);
        }),
      );
    });
  }

  it('matches a wildcard as a regular expression would', () => {
    check(
      fc.property(madeOf('a', 'b', '*', '?'), madeOf('a', 'b', '*', '😀'), (pattern, name) => {
        expect(wildcardMatcher(pattern)(name)).to.equal(
          new RegExp(`^${pattern.replaceAll('?', '.').replaceAll('*', '.*')}$`, 'u').test(name),
        );
      }),
    );
  });
});

describe('any address', () => {
  const port = fc.integer({ min: 0, max: 65535 });

  it('survives being written and read', () => {
    check(
      fc.property(fc.ipV4(), port, fc.constantFrom('|', '!'), (address, number, bar) => {
        const endpoint = { address, port: number };
        expect(parsePort(formatPassive(endpoint))).to.deep.equal(endpoint);
        expect(parseExtendedPort(['', 1, address, number, ''].join(bar))).to.deep.equal(endpoint);
        expect(parseExtendedPort(['', 2, `::FFFF:${address}`, number, ''].join(bar))).to.deep.equal(endpoint);
      }),
    );
  });

  it('is read as a real address and port, or refused', () => {
    const field = fc.constantFrom(
      '1',
      '2',
      '127',
      '255',
      '256',
      '010',
      '-1',
      '1e2',
      '0x7f',
      '',
      '127.0.0.1',
      '::1',
      '65536',
      'localhost',
    );
    const fields = fc.array(field, { minLength: 3, maxLength: 7 });
    check(
      fc.property(fields, (parts) => {
        for (const endpoint of [
          unlessRefused(() => parsePort(parts.join(','))),
          unlessRefused(() => parseExtendedPort(`|${parts.join('|')}|`)),
        ]) {
          if (endpoint)
            expect([net.isIP(endpoint.address) > 0, endpoint.port === (endpoint.port & 0xffff)]).to.deep.equal([
              true,
              true,
            ]);
        }
      }),
      20_000,
    );
  });

  it('in a PROXY header is not read before the header is whole', () => {
    check(
      fc.property(fc.ipV4(), port, fc.nat(), (source, number, cut) => {
        const header = Buffer.from(`PROXY TCP4 ${source} 127.0.0.1 ${number} 21\r\n`);
        expect(parseProxyHeader(header.subarray(0, cut % header.length))).to.equal(undefined);
        expect(parseProxyHeader(Buffer.concat([header, header]))).to.deep.equal({
          length: header.length,
          route: { source, destination: '127.0.0.1' },
        });
      }),
    );
  });
});
