import nodeFs from 'node:fs';
import { expect } from 'chai';
import { completeFolders } from '../../build/core/settings/virtual-folders.js';
import { serve } from '../support/servers.mjs';

const fs = { stat() {} };

describe('the entries of virtualFolders', () => {
  it('inherit rules from the nearest entry around them, and storage only as a whole', () => {
    const virtualFolders = {
      '/a/b/c/': { root: '/srv/c', maxUploadSize: 2 },
      '/ab': { root: '/srv/ab' },
      '/a/b': { permissions: ['list'], deniedPaths: ['*.bat'] },
      '/a': { fs, permissions: 'read-only', deniedPaths: ['*.exe'], maxUploadSize: 1 },
    };
    const folders = completeFolders({ root: '/srv/top', virtualFolders }, 'ann');
    const both = ['*.exe', '*.bat'];
    expect(folders.map(({ path, storage, rules }) => [path, storage.path, storage.root, rules])).to.deep.equal([
      ['/', '/', '/srv/top', {}],
      ['/a', '/a', '/', { permissions: 'read-only', deniedPaths: ['*.exe'], maxUploadSize: 1 }],
      ['/ab', '/ab', '/srv/ab', { deniedPaths: [] }],
      ['/a/b', '/a', '/', { permissions: ['list'], deniedPaths: both, maxUploadSize: 1 }],
      ['/a/b/c', '/a/b/c', '/srv/c', { permissions: ['list'], deniedPaths: both, maxUploadSize: 2 }],
    ]);
    expect(folders.map(({ storage }) => storage.fs)).to.have.ordered.members([nodeFs, fs, nodeFs, fs, nodeFs]);
  });

  const [a, b] = [{ root: '/srv/a' }, { root: '/srv/b' }];
  const MISTAKES = [
    [{ in: a }, "'in' of the account of user needs a path that starts with a slash"],
    [{ '/a/../b': a }, "'/a/../b' of the account of user needs a path with no"],
    [{ '/a\\b': a }, 'needs a path with no'],
    [{ '/in ': a }, 'needs a path with no'],
    [{ '/in': a, '/in/': b }, "'/in/' of the account of user is the same folder as '/in'"],
    [{ '/in': a, '/IN': b }, "is the same folder as '/in'"],
    [{ '/\u00e9': a, '/e\u0301': b }, 'is the same folder as'],
    [{ '/a/x': a, '/A/y': b }, "'/A/y' of the account of user spells '/A' differently from '/a/x'"],
    [{ '/in': '/srv/a' }, "'/in' of the account of user must be an object"],
    [{ '/in': undefined }, 'must be an object'],
    [{ '/in': { ...a, permission: 'read-only' } }, "'/in' of the account of user has the unknown field 'permission'"],
    [{ '/in': { ...a, permissions: 'readonly' } }, "'permissions' of the virtual folder '/in'"],
    [{ '/in': { root: '' } }, "has an empty 'root'"],
    [{ '/in': { fs: nodeFs } }, "needs a 'root', since its 'fs' is the real disk"],
    [{ '/in': { permissions: 'read-only' } }, "'/in' of the account of user needs a 'root' or an 'fs'"],
    [{ '/in': a, '/out': { root: '/srv/b/../a/out/' } }, "'/out' of the account of user has a root that overlaps"],
    [{ '/in': { fs }, '/out': { fs, root: 'out' } }, "overlaps that of '/in'"],
    [{ '/in': a }, "overlaps that of '/'", '/srv'],
    [{ '/': a }, "cannot have storage beside the account's own", '/home'],
    [{}, "needs a 'root', an 'fs' or an entry in 'virtualFolders'"],
    [new Map([['/in', a]]), "'virtualFolders' of the account of user takes an object", '/home'],
    [[{ path: '/in', ...a }], 'takes an object', '/home'],
  ];
  it('refuse the login if one is bad, with a message that names it', async () => {
    let account;
    const served = await serve({ authenticate: () => account, loginFailureDelay: 0 });
    const client = await served.connect();
    for (const [virtualFolders, message, root] of MISTAKES) {
      account = { root, virtualFolders };
      expect(await client.codes('USER user', 'PASS secret'), message).to.deep.equal([331, 530]);
      expect(served.errors.pop().message).to.include(message);
    }
  });
});
