import { expect } from 'chai';
import { RefusalError } from 'ftpd';
import { failure, LIKE_A_DISK, OK, PROTOCOLS, serveUploads } from '../support/senders.mjs';
import { STORAGES } from '../support/storages.mjs';

const [HERE, THERE, ELSEWHERE] = ['127.0.0.1', '127.0.0.2', '127.0.0.3'];

for (const protocol of PROTOCOLS) {
  const MISSING = failure(protocol, 550);

  for (const storage of Object.keys(STORAGES)) {
    const dropBox = (options) => serveUploads(protocol, storage, { permissions: 'drop-box', ...options });

    describe(`an append over ${protocol} in a drop box in ${storage}`, () => {
      it('is refused after a broken upload, until the file is sent again', async () => {
        const { sender, announced } = await dropBox();
        await (await sender()).putBroken('f', 'head');
        const client = await sender('user', THERE);
        expect([await client.append('f', 'tail'), await (await sender()).append('f', 'tail')]).to.deep.equal([
          MISSING,
          MISSING,
        ]);
        await client.put('f', 'head');
        expect(await (await sender('user', THERE)).append('f', 'tail')).to.equal(OK);
        expect(announced).to.deep.equal(['f=head', 'f=headtail']);
      });

      it('may start the file again once its client has been told that it is missing', async () => {
        const { sender, stored } = await dropBox();
        await (await sender()).putBroken('f', 'head');
        const client = await sender();
        expect([await client.size('f'), await client.append('f', 'head')]).to.deep.equal([MISSING, OK]);
        expect([await (await sender()).append('f', 'tail'), stored()]).to.deep.equal([OK, ['f=headtail']]);
      });

      it('is not refused after a broken append, or after the broken upload of another user', async () => {
        const { sender, stored } = await dropBox();
        await (await sender()).putBroken('log', 'lost', { append: true });
        await (await sender('other')).putBroken('log', 'lost');
        expect([await (await sender()).append('log', 'line'), stored()]).to.deep.equal([OK, ['log=line']]);
      });

      it("goes to its connection's file, or else to its address's, or else to its user's latest", async () => {
        const { sender, contents } = await dropBox({ files: { 'p.jpg': 'old' } });
        const first = await sender('user', HERE);
        await first.put('p.jpg', 'A');
        await (await sender('user', HERE)).put('p.jpg', 'B');
        await (await sender('user', THERE)).put('p.jpg', 'C');
        await (await sender('user', ELSEWHERE)).append('p.jpg', 'c');
        await (await sender('user', HERE)).append('p.jpg', 'b');
        await first.append('p.jpg', 'a');
        expect(Object.values(contents())).to.have.members(['old', 'Aa', 'Bb', 'Cc']);
      });

      it("follows its user's file to the name that a rename has given it", async () => {
        const { sender, stored } = await dropBox({ files: { 'p.jpg': 'old' } });
        const client = await sender();
        await client.put('p.tmp', 'A');
        await client.rename('p.tmp', 'p.jpg');
        await (await sender()).append('p.jpg', 'B');
        expect(stored()).to.deep.equal(['p-*.jpg=AB', 'p.jpg=old']);
      });

      it('of an anonymous login goes to no file from another address', async () => {
        const { sender, stored } = await dropBox();
        await (await sender('anonymous', HERE)).put('p', 'A');
        await (await sender('anonymous', THERE)).append('p', 'X');
        await (await sender('anonymous', HERE)).append('p', 'B');
        expect(stored()).to.deep.equal(['p-*=X', 'p=AB']);
      });

      it("is stored beside another user's upload, and goes on there", async () => {
        const { sender, stored } = await dropBox();
        await (await sender('other')).put('p', 'theirs');
        for (const data of ['A', 'B']) await (await sender()).append('p', data);
        expect(stored()).to.deep.equal(['p-*=AB', 'p=theirs']);
      });

      it("is stored beside another connection's partial file, for as long as that one lives", async () => {
        const { sender, stored } = await dropBox();
        const [live, gone] = [await sender(), await sender()];
        await live.put('a.part', 'A');
        await gone.put('b.part', 'B');
        await gone.leave();
        for (const name of ['a.part', 'b.part']) await (await sender()).append(name, 'x');
        expect(stored()).to.deep.equal(['a-*.part=x', 'a.part=A', 'b.part=Bx']);
      });

      it('adds to a log that is older than the server, or that others add to', async () => {
        const { sender, stored } = await dropBox({ files: { old: '0' } });
        for (const user of ['a', 'b', 'a'])
          for (const name of ['old', 'new']) await (await sender(user)).append(name, user);
        expect(stored()).to.deep.equal(['new=aba', 'old=0aba']);
      });

      it('starts a new file once its connection has been told that the name is missing', async () => {
        const { sender, stored } = await dropBox({ files: { f: 'ABC' } });
        const client = await sender();
        const answers = [await client.size('f'), await client.append('f', 'ABC'), await client.append('f', 'D')];
        expect([answers, stored()]).to.deep.equal([
          [MISSING, OK, OK],
          ['f-*=ABCD', 'f=ABC'],
        ]);
      });

      if (!LIKE_A_DISK.includes(storage)) return;
      it('that is refused is cut back, and the file is still its own', async () => {
        const afterUpload = ({ bytes }) => bytes === 3 && Promise.reject(new RefusalError('denied'));
        const { sender, stored } = await dropBox({ afterUpload });
        const client = await sender();
        await client.put('f', 'A');
        await client.append('f', 'bad');
        expect([await client.size('f'), await client.append('f', 'B'), stored()]).to.deep.equal(['1', OK, ['f=AB']]);
        expect([await client.remove('f'), stored()]).to.deep.equal([OK, []]);
      });
    });
  }
}
