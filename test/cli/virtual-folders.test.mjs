import { expect } from 'chai';
import { ftpd } from './support.mjs';

const usersWith = (fields) => JSON.stringify([{ username: 'user', password: 'secret', ...fields }]);

describe('virtual folders in the users file', () => {
  const virtualFolders = {
    '// note': 'The first holds this very file.',
    '/a [1]/': { root: 'etc', permissions: ['list', 'read', 'write', 'overwrite'], deniedPaths: ['*.key'] },
    '/in': { root: 'new/in', createRoot: true },
  };
  const files = { 'etc/users': usersWith({ virtualFolders }), 'etc/motd': '', 'etc/a.key': '', other: '' };

  it("give nothing of the served folder, and hide the command's own files", async () => {
    const server = await ftpd(['--users', 'etc/users'], { files });
    const client = await server.attempt();
    expect(await client.list('NLST')).to.deep.equal(['a [1]', 'in']);
    await client.must('CWD a [1]', 250);
    expect([await client.list('NLST'), (await client.upload('STOR users', '[]')).code]).to.deep.equal([['motd'], 550]);
    expect([(await client.upload('STOR /in/a', 'abc')).code, server.read('new/in/a')]).to.deep.equal([226, 'abc']);
  });

  it('are all held to --read-only', async () => {
    const client = await (await ftpd(['--users', 'etc/users', '--read-only'], { files })).attempt();
    for (const name of ['/in/a', '/a [1]/a']) expect((await client.upload(`STOR ${name}`, '')).code).to.equal(550);
    expect(await client.code('SIZE /a [1]/motd')).to.equal(213);
  });
});
