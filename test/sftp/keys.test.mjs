import { createPublicKey, verify } from 'node:crypto';
import { expect } from 'chai';
import fc from 'fast-check';
import ssh2 from 'ssh2';
import { ClientKey } from '../../build/sftp/ssh/client-key.js';
import { parseHostKeys } from '../../build/sftp/ssh/host-keys.js';
import { keyPair, pkcs8Key } from './support/keys.mjs';
import { encode } from './support/packets.mjs';
import { bytes, check } from './support/properties.mjs';

const MESSAGE = Buffer.from('a session');
const KINDS = [['ed25519'], ['rsa'], ['ecdsa', '', 256], ['ecdsa', '', 384], ['ecdsa', '', 521]];

function clientKey(pair) {
  const [type, base64] = pair.public.split(' ');
  return ClientKey.read(type, Buffer.from(base64, 'base64'));
}

describe("an SFTP client's key", () => {
  for (const kind of KINDS) {
    it(`takes only its own signature of the same message: ${kind.join(' ')}`, () => {
      const key = clientKey(keyPair(...kind));
      const signature = ssh2.utils.parseKey(keyPair(...kind).private).sign(MESSAGE);
      const foreign = ssh2.utils.parseKey(keyPair(kind[0], 'other', kind[2]).private).sign(MESSAGE);
      expect(key.hasSigned(MESSAGE, signature)).to.equal(true);
      expect(key.hasSigned(Buffer.from('another'), signature)).to.equal(false);
      expect(key.hasSigned(MESSAGE, foreign)).to.equal(false);
      check(
        fc.property(bytes({ maxLength: 300 }), fc.constantFrom(undefined, 'sha256', 'sha512'), (noise, hash) => {
          expect(key.hasSigned(MESSAGE, noise, hash)).to.equal(false);
        }),
        50,
      );
    });
  }

  it('takes an RSA signature whose leading zero is left out', () => {
    const pair = keyPair('rsa', 'small', 1024);
    const signer = ssh2.utils.parseKey(pair.private);
    let count = 0;
    while (signer.sign(encode(count), 'sha256')[0] !== 0) count++;
    expect(
      clientKey(pair).hasSigned(encode(count), signer.sign(encode(count), 'sha256').subarray(1), 'sha256'),
    ).to.equal(true);
  });

  it('is refused when it is of another type than was named, weak, or followed by more', () => {
    const data = Buffer.from(keyPair().public.split(' ')[1], 'base64');
    expect([
      ClientKey.read('ssh-rsa', data),
      ClientKey.read('ssh-ed25519', Buffer.concat([data, Buffer.of(0)])),
      ClientKey.read('ssh-dss', encode('ssh-dss', 'p', 'q', 'g', 'y')),
      clientKey(keyPair('rsa', '', 768)),
    ]).to.deep.equal([undefined, undefined, undefined, undefined]);
  });

  it('is refused when it is noise', () => {
    const types = fc.constantFrom('ssh-rsa', 'ssh-ed25519', 'ecdsa-sha2-nistp256', 'constructor');
    check(
      fc.property(types, fc.array(bytes({ maxLength: 20 }), { maxLength: 3 }), (type, fields) => {
        expect(ClientKey.read(type, encode(type, ...fields))).to.equal(undefined);
      }),
    );
  });
});

describe('key.matches', () => {
  const line = keyPair().public.trim();
  const other = keyPair('ed25519', 'other').public.trim();
  const outcome = (authorizedKeys) => {
    const obstacles = [];
    const key = clientKey(keyPair()).describe((option) => obstacles.push(option));
    return [key.matches(authorizedKeys), ...obstacles];
  };

  const TABLE = {
    'a line': [line, true],
    'a line with a comment that has a quote': [`${line} Ann's 13" laptop`, true],
    'a file from Windows': [Buffer.from(`\ufeff${line}\r\n\r\n# keys\r\n${other}\r\n`), true],
    'an array': [[other, `\t${line.replace(' ', '\t ')}`], true],
    'options that concern nothing here': [`restrict,no-X11-forwarding,environment="A=b, \\"c\\" d" ${line}`, true],
    'a restricted line and a free one': [`from="10.*" ${line}\n${line}`, true],
    'another key': [other, false],
    'a line that is commented out': [`# ${line}`, false],
    "the key in another's comment": [`${other} ${line}`, false],
    "the key in another's option": [`environment="A= ${line} " ${other}`, false],
    'nothing, for an unknown user': [undefined, false],
    'an empty file': ['', false],
    'a line with from=': [`no-pty,from="10.0.0.1,10.0.0.2" ${line}`, false, 'from="10.0.0.1,10.0.0.2"'],
    'a line with command=': [`command="internal-sftp -R" ${line}`, false, 'command="internal-sftp -R"'],
    'a certificate authority': [`cert-authority ${line}`, false, 'cert-authority'],
  };
  for (const [title, [authorizedKeys, ...expected]] of Object.entries(TABLE)) {
    it(`is ${expected[0]} for ${title}`, () => expect(outcome(authorizedKeys)).to.deep.equal(expected));
  }
});

describe('hostKeys', () => {
  const parse = (...keys) => parseHostKeys(ssh2, keys);

  it("takes OpenSSH's format, as text or bytes, and with a passphrase", () => {
    const locked = ssh2.utils.generateKeyPairSync('ecdsa', {
      bits: 384,
      passphrase: 'p',
      cipher: 'aes256-ctr',
      rounds: 1,
    });
    const keys = parse(keyPair().private, Buffer.from(keyPair('rsa').private), {
      key: locked.private,
      passphrase: 'p',
    });
    expect(keys.map(({ type }) => type)).to.deep.equal(['ssh-ed25519', 'ssh-rsa', 'ecdsa-sha2-nistp384']);
  });

  for (const [type, options, hash] of [
    ['ed25519', {}, null],
    ['ec', { namedCurve: 'P-256' }, 'sha256'],
    ['rsa', { modulusLength: 2048 }, 'sha1'],
  ]) {
    it(`takes PKCS#8, as Node and OpenSSL write it: ${type}`, () => {
      const pem = pkcs8Key(type, options);
      expect(verify(hash, MESSAGE, createPublicKey(pem), parse(pem)[0].sign(MESSAGE))).to.equal(true);
      const key = pkcs8Key(type, options, { cipher: 'aes-128-cbc', passphrase: 'p' });
      expect(parse({ key, passphrase: 'p' })[0].isPrivateKey()).to.equal(true);
      expect(() => parse({ key, passphrase: 'wrong' })).to.throw('hostKeys[0]');
    });
  }

  it('says what is wrong, and with which key', () => {
    for (const missing of [undefined, [], keyPair().private])
      expect(() => parseHostKeys(ssh2, missing)).to.throw('needs hostKeys');
    expect(() => parse(keyPair().private, '/etc/ssh/host_key')).to.throw(/hostKeys\[1\].*like a path/);
    expect(() => parse(keyPair().public)).to.throw('public key');
    expect(() => parse(undefined)).to.throw('neither a string nor a Buffer');
    expect(() => parse('not\na key')).to.throw('Unsupported key format');
    expect(() => parse(pkcs8Key('ed448'))).to.throw('ed448');
  });
});
