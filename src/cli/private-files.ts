import type { BigIntStats } from 'node:fs';
import { readlink, stat } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join, posix, relative, sep } from 'node:path';
import type { Operation } from '../index';
import { foldName } from '../support/paths';
import { realPathOf, walk } from '../support/real-path';
import type { Warn } from './usage-error';

/** Where the private files are at one moment. */
interface Survey {
  /** Their real paths, whether or not a file is there. */
  paths: Set<string>;
  /** Each folder and link on the way to one. Whoever can replace one of these can replace the file. */
  steps: Set<string>;
}

const SURVEY_LIFE_MS = 1000;
const HARMLESS_ON_THE_WAY: readonly Operation[] = ['enter', 'list', 'read', 'mkdir'];

/** Keeps clients away from the command's own secrets and settings, under every name that leads to them. */
export class PrivateFiles {
  private latest?: { takenAt: number; identities: string; survey: Promise<Survey> };
  private readonly announced = new Set<string>();

  constructor(
    readonly files: readonly string[],
    private readonly warn: Warn,
  ) {}

  async allows(operation: Operation, storagePath: string): Promise<boolean> {
    const [stats, entry, own] = await Promise.all([
      statIfThere(storagePath),
      entryOf(storagePath),
      Promise.all(this.files.map(statIfThere)),
    ]);
    const identities = own.map(identity);
    const wanted = identity(stats);
    if (wanted && identities.includes(wanted)) return false;

    const { paths, steps } = await this.survey(identities.join());
    if (steps.has(foldName(entry)) && !HARMLESS_ON_THE_WAY.includes(operation)) return false;
    return !paths.has(foldName(await destinationOf(entry)));
  }

  /** For `deniedPaths`, which keeps them out of listings too, so that a client can mirror the rest without an error. */
  async globsBelow(root: string, shownAt = '/'): Promise<string[]> {
    const globs: string[] = [];
    if (this.files.length === 0) return globs;
    const realRoot = await realPathOf(root);
    for (const file of this.files) {
      for (const place of new Set([await entryOf(file), await realPathOf(file)])) {
        const path = relative(realRoot, place);
        if (!path || isAbsolute(path) || path.split(sep)[0] === '..') continue;
        globs.push(posix.join(shownAt, path.replaceAll(sep, '/')).replace(/[*?[\]{}()\\]/g, '?'));
        if (!this.announced.has(file) && (await statIfThere(file))) this.announce(file);
      }
    }
    return globs;
  }

  private announce(file: string): void {
    this.announced.add(file);
    this.warn(`${file} is in a served folder. It is hidden, and no client can read or change it.`);
  }

  /** A survey takes many calls, so one serves for a moment, unless a file has been replaced. */
  private survey(identities: string): Promise<Survey> {
    const now = performance.now();
    if (this.latest?.identities !== identities || now - this.latest.takenAt > SURVEY_LIFE_MS) {
      this.latest = { takenAt: now, identities, survey: take(this.files) };
    }
    return this.latest.survey;
  }
}

async function take(files: readonly string[]): Promise<Survey> {
  const ways = await Promise.all(files.map(walk));
  return {
    paths: new Set(ways.map(({ end }) => foldName(end))),
    steps: new Set(ways.flatMap(({ steps }) => steps.map(foldName))),
  };
}

/** The name itself, which may be a link, in its real folder. */
async function entryOf(path: string): Promise<string> {
  return join(await realPathOf(dirname(path)), basename(path));
}

/** Also for a link that leads to nothing, since an upload through it creates the file at its other end. */
function destinationOf(entry: string): Promise<string> {
  return readlink(entry).then(
    () => realPathOf(entry),
    () => entry,
  );
}

function statIfThere(path: string): Promise<BigIntStats | undefined> {
  return stat(path, { bigint: true }).catch(() => undefined);
}

/** What every link and every mount of a file shares. Some network file systems give all files the inode 0. */
function identity(stats: BigIntStats | undefined): string | undefined {
  return stats?.ino ? `${stats.dev}:${stats.ino}` : undefined;
}
