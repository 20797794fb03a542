const { createHash, timingSafeEqual } = require('node:crypto');
const { readFileSync } = require('node:fs');

const digest = (text) => createHash('sha256').update(text).digest();

/** Reads `{ "name": "password" }`, and returns a function that checks a login. */
exports.loadAccounts = (file) => {
  const passwords = new Map(Object.entries(JSON.parse(readFileSync(file, 'utf8'))));
  for (const [name, password] of passwords) {
    // A name becomes a prefix in the bucket and a token in a subject, where slashes and dots have a meaning.
    if (!/^[\w-]+$/.test(name)) throw new Error(`The account name ${name} may hold only letters, digits, _ and -`);
    if (typeof password !== 'string' || !password) throw new Error(`The account ${name} needs a password`);
  }
  return (name, password) =>
    timingSafeEqual(digest(password), digest(passwords.get(name) ?? '')) && passwords.has(name);
};
