import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { expect } from 'chai';

/** Checks that a folder holds exactly `files`, given as `scratchFolder` takes them. Null is an empty folder. */
export function expectFiles(folder, files) {
  const expected = Object.entries(files).map(([name, contents]) => [name, summarize(contents)]);
  expect(Object.fromEntries(walk(folder))).to.deep.equal(Object.fromEntries(expected));
}

function* walk(root, folder = '') {
  const entries = fs.readdirSync(path.join(root, folder), { withFileTypes: true });
  if (folder && entries.length === 0) yield [folder, null];
  for (const entry of entries) {
    const name = path.posix.join(folder, entry.name);
    if (entry.isDirectory()) yield* walk(root, name);
    else yield [name, summarize(fs.readFileSync(path.join(root, name)))];
  }
}

/** Keeps a failure's diff short. */
function summarize(contents) {
  if (contents === null) return null;
  return `${Buffer.byteLength(contents)} bytes, SHA-256 ${createHash('sha256').update(contents).digest('hex')}`;
}
