// Finds the scripts in a command line, since whoever can replace one can run anything. Only a shell could be exact.
import { statSync, type Stats } from 'node:fs';
import { isAbsolute, join } from 'node:path';

const TOKEN = /(?:"[^"]*"|'[^']*'|[^\s"';&|()<>])+|>+&?\s*[^\s;&|]+|[;&|(\n]/g;
const SEPARATOR = /^[;&|(\n]$/;
/** Redirections, options, assignments, and words that only lead up to the program. */
const FILLER = /^([>-]|\w+=|\/[a-z]$|\d+[smh]?$|(exec|env|nice|nohup|timeout|sudo|call|if|then|else|do|!|\{)$)/i;
const SCRIPT_NAME = /\.((ba|z)?sh|[cm]?[jt]s|py|pl|rb|php|lua|awk|jar|ps1|bat|cmd|vbs|exe)$/i;
const TAKES_COMMAND = /^(-l?c|\/c)$/i;

/** Some may be missing, and then no client may create them. */
export function scriptsIn(command: string, startFolders = ['']): string[] {
  const scripts: string[] = [];
  // A `cd` may fail or be undone, and so the earlier folders still count.
  const folders = new Set(startFolders);
  let position = 0;
  let previous = '';
  for (const token of command.match(TOKEN) ?? []) {
    const word = expand(token.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'));
    const paths = Array.from(folders, (folder) => (folder && !isAbsolute(word) ? join(folder, word) : word));
    if (TAKES_COMMAND.test(previous)) scripts.push(...scriptsIn(word, [...folders]));
    if (SEPARATOR.test(token)) position = 0;
    else if (previous === 'cd') for (const path of paths) folders.add(path);
    else if (!FILLER.test(token)) {
      scripts.push(...paths.filter((path) => isScript(word, statIfThere(path), position)));
      position++;
    }
    previous = token;
  }
  return scripts;
}

/** The program is at position 0, and an interpreter's script at 1. */
function isScript(word: string, stats: Stats | undefined, position: number): boolean {
  if (stats) return stats.isFile() && (position < 2 || SCRIPT_NAME.test(word) || (stats.mode & 0o111) !== 0);
  if (/[$%]|:\/\//.test(word)) return false;
  return SCRIPT_NAME.test(word) || (position === 0 && /[\\/]/.test(word));
}

function expand(word: string): string {
  const valueOf = (name: string): string | undefined => (name === 'PWD' ? process.cwd() : process.env[name]);
  return word
    .replace(/^~\//, '$HOME/')
    .replace(/\$\{\w+\}|\$\w+|%\w+%/g, (variable) => valueOf(variable.replace(/\W/g, '')) ?? variable);
}

function statIfThere(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}
