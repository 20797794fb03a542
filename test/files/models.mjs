// What the rules of docs/uploads.md say must happen, with no storage, hidden names or locks.
//
// Each request gives its answer, or nothing if the server would make it wait, in which case it is not sent. `ending` is
// `whole`, `broken`, `fault` or `refusal`. A connection is any object with a `user` and an `address`.
export const [OK, FAILED] = ['OK', 'FAILED'];

const isPartial = (name) => name.endsWith('.part');
const shown = (place) => place.replace(/^(\w+)(.*)#\d+$/, '$1-*$2');

class Model {
  /** By place, which is the name, with a number after it if the file is stored beside another. */
  files = new Map();
  uploads = new Map();
  announced = [];
  setAside = [];

  constructor(traits) {
    Object.assign(this, traits);
  }

  get stored() {
    return [...this.files].map(([place, { data }]) => `${shown(place)}=${data}`).sort();
  }

  uploadsTo(name) {
    return [...this.uploads.values()].filter((upload) => upload.name === name);
  }

  take(connection) {
    const upload = this.uploads.get(connection);
    this.uploads.delete(connection);
    return upload;
  }

  /** Gives whether the hook has agreed, or has no say. */
  deliver(place, file, ending) {
    if (isPartial(shown(place))) return true;
    if (ending !== 'whole') return false;
    this.announced.push(`${shown(place)}=${file.data}`);
    file.state = 'announced';
    return true;
  }

  putBack(place, old) {
    if (old) this.files.set(place, old);
    else this.files.delete(place);
  }
}

/** Accounts that may do everything, with or without `atomicUploads`. */
export class SharedFolder extends Model {
  begin(connection, name, head, append) {
    const isStaged = !append && (this.atomicUploads || this.isAtomic);
    const mayOverlap = (other) => (isStaged || append) && (other.isStaged || (other.append && !append));
    if ((append && this.isAtomic) || !this.uploadsTo(name).every(mayOverlap)) return undefined;
    const file = (append && this.files.get(name)) || { data: '' };
    Object.assign(file, { data: file.data + head, state: 'broken' });
    this.uploads.set(connection, { name, file, append, isStaged, ownBefore: connection.own.get(name) });
    if (!isStaged) this.#place(connection, name, file);
    return OK;
  }

  end(connection, tail, ending) {
    const { name, file, append, isStaged, isLost, ownBefore } = this.take(connection);
    if (ending === 'broken' || isLost) return FAILED;
    file.data += tail;
    file.state = 'whole';
    const old = isStaged && !this.isAtomic ? this.files.get(name) : undefined;
    if (isStaged) {
      this.#overtake(name);
      this.#place(connection, name, file);
    }
    if (this.deliver(name, file, ending)) return OK;
    if (old && ending === 'fault') this.setAside.push(file.data);
    if (old || (ending === 'refusal' && !append)) {
      this.putBack(name, old);
      connection.own.set(name, ownBefore);
    }
    return FAILED;
  }

  size(_connection, name) {
    return this.files.has(name) ? OK : FAILED;
  }

  remove(connection, name) {
    if (!this.files.delete(name)) return FAILED;
    this.#overtake(name);
    connection.own.delete(name);
    return OK;
  }

  rename(connection, from, to, ending) {
    if (this.uploadsTo(to).length > 0) return undefined;
    const [file, own, old] = [this.files.get(from), connection.own.get(from), this.files.get(to)];
    const finishes = isPartial(from) && !isPartial(to);
    if (!file || (own && own !== file) || (finishes && this.uploadsTo(from).length > 0)) return FAILED;
    this.#overtake(from);
    connection.own.delete(to);
    if (finishes && file.state === 'whole' && !this.deliver(to, file, ending)) {
      this.putBack(to, this.atomicUploads && !this.isAtomic ? old : undefined);
      return FAILED;
    }
    this.files.delete(from);
    this.files.set(to, file);
    connection.own.delete(from);
    connection.own.set(to, own);
    return OK;
  }

  #place(connection, name, file) {
    this.files.set(name, file);
    connection.own.set(name, file);
  }

  #overtake(name) {
    for (const upload of this.uploadsTo(name)) upload.isLost = !upload.isStaged;
  }
}

export class DropBox extends Model {
  #sent = new Map();
  #besides = 0;

  begin(connection, name, head, append) {
    const own = connection.own.get(name);
    if (this.uploadsTo(name).length > 0 && (append || own)) return undefined;
    // Whether a file is still its own after another's append has been cut back depends on the clock's precision.
    if (own && this.#isShared(connection, own) && !append) return undefined;
    const last = this.#lastSent(connection, name);
    if (append && last?.isBroken && (last.connection === connection || !own)) return FAILED;

    const place = (append ? this.#appendsTo(connection, name) : own?.place) ?? this.#freePlace(name);
    const old = this.files.get(place);
    const sent = append ? undefined : this.#noteSent(connection, name, {});
    this.uploads.set(connection, { name, place, append, head, old, sent, dataBefore: old?.data });
    if (!append) return OK;
    if (old && old.writer !== connection) old.writer = undefined;
    if (!this.isAtomic)
      this.files.set(place, Object.assign(old ?? { writer: connection }, { data: (old?.data ?? '') + head }));
    return OK;
  }

  end(connection, tail, ending) {
    const { name, place, append, head, old, sent, dataBefore = '' } = this.take(connection);
    const takeBack = () => {
      this.putBack(place, old && Object.assign(old, { data: dataBefore }));
      return FAILED;
    };
    if (ending === 'broken') {
      if (sent) Object.assign(sent, { isBroken: true });
      return takeBack();
    }
    const file = append ? (old ?? { writer: connection }) : { writer: connection, storedBy: connection.user };
    const stateBefore = old?.state;
    Object.assign(file, { data: (append ? dataBefore : '') + head + tail, state: 'whole' });
    this.files.set(place, file);
    const isDelivered = this.deliver(place, file, ending);
    // An object's commit leaves no old file to put back.
    const stays = isDelivered || (old && (ending === 'fault' ? append || this.isAtomic : append && this.isAtomic));
    if (stays) {
      file.holder = connection;
      connection.own.set(name, { place, file });
      if (file.storedBy ?? this.#lastSent(connection, name) ?? place !== name)
        this.#noteSent(connection, name, { place, file });
      return isDelivered ? OK : FAILED;
    }
    if (ending === 'fault' && !this.isAtomic) this.setAside.push(file.data);
    if (old) old.state = stateBefore;
    else if (this.#lastSent(connection, name) ?? place !== name) this.#noteSent(connection, name, {});
    takeBack();
    if (this.isAtomic) this.files.delete(place);
    if (!this.files.has(place)) connection.own.delete(name);
    return FAILED;
  }

  size(connection, name) {
    if (connection.own.has(name)) return OK;
    if (this.uploadsTo(name).length > 0) return undefined;
    connection.toldMissing.add(name);
    if (this.#lastSent(connection, name)?.isBroken) this.#noteSent(connection, name, {});
    return FAILED;
  }

  remove(connection, name) {
    const own = connection.own.get(name);
    if (!own) return FAILED;
    if (this.#isShared(connection, own) || this.uploadsTo(name).length > 0) return undefined;
    this.files.delete(own.place);
    connection.own.delete(name);
    return OK;
  }

  rename(connection, from, to, ending) {
    const [own, replaced] = [connection.own.get(from), connection.own.get(to)];
    if (!own) return FAILED;
    if ([own, replaced].some((each) => each && this.#isShared(connection, each))) return undefined;
    if (this.uploadsTo(from).length > 0 || (replaced && this.uploadsTo(to).length > 0)) return undefined;
    const { file } = own;
    const place = replaced?.place ?? this.#freePlace(to);
    if (isPartial(from) && file.state === 'whole' && !this.deliver(place, file, ending)) {
      if (replaced && this.isAtomic) this.files.delete(place);
      if (file.storedBy ?? this.#lastSent(connection, to) ?? place !== to) this.#noteSent(connection, to, {});
      this.#noteOwn(connection, from, own);
      return FAILED;
    }
    this.files.delete(own.place);
    this.files.set(place, file);
    connection.own.delete(from);
    this.#noteOwn(connection, to, { place, file });
    return OK;
  }

  #noteOwn(connection, name, own) {
    connection.own.set(name, own);
    if (own.file.storedBy ?? this.#lastSent(connection, name) ?? own.place !== name)
      this.#noteSent(connection, name, own);
  }

  #isShared(connection, { place, file }) {
    return file.writer !== connection || this.files.get(place) !== file;
  }

  #appendsTo(connection, name) {
    const [own, sent] = [connection.own.get(name), this.#lastSent(connection, name)];
    if (!own && connection.toldMissing.has(name)) return undefined;
    const isThere = sent?.file !== undefined && this.files.get(sent.place) === sent.file;
    const place = own?.place ?? (!sent ? name : isThere ? sent.place : undefined);
    const { storedBy = connection.user, holder = connection } = this.files.get(place) ?? {};
    const isAnothers = storedBy !== connection.user || (isPartial(name) && holder !== connection && !holder.hasLeft);
    return isAnothers ? undefined : place;
  }

  #freePlace(name) {
    const isTaken = this.files.has(name) || [...this.uploads.values()].some(({ place }) => place === name);
    return isTaken ? `${name}#${this.#besides++}` : name;
  }

  #lastSent({ user, address }, name) {
    return this.#sent.get(`${user} ${address} ${name}`) ?? this.#sent.get(`${user} ${name}`);
  }

  #noteSent(connection, name, fields) {
    const sent = { connection, ...fields };
    this.#sent.set(`${connection.user} ${connection.address} ${name}`, sent).set(`${connection.user} ${name}`, sent);
    return sent;
  }
}
