// Finds the scripts in a command line, since whoever can replace one can run anything. Only a shell could be exact.
import { statSync, type Stats } from 'node:fs';
import { delimiter, isAbsolute, join, resolve } from 'node:path';

const TOKEN = /(?:"[^"]*"|'[^']*'|[^\s"';&|()<>])+|>+&?\s*[^\s;&|]+|[;&|(\n]/g;
const SEPARATOR = /^[;&|(\n]$/;
/** Redirections, options, assignments, and words that only lead up to the program. */
const FILLER = /^([>-]|\w+=|\/[a-z]$|\d+[smh]?$|(exec|env|nice|nohup|timeout|sudo|call|if|then|else|do|!|\{)$)/i;
const SCRIPT_NAME = /\.((ba|z)?sh|[cm]?[jt]s|py|pl|rb|php|lua|awk|jar|ps1|bat|cmd|vbs|exe)$/i;
const INTERPRETER = /(^|[\\/])((ba|z)?sh|node|python[\d.]*|perl|ruby|php)(\.exe)?$/i;
/** A variable, a wildcard or quoted program text. */
const UNKNOWABLE = /[$%*?`;=(]/;
const TAKES_COMMAND = /^(-l?c|\/c)$/i;

/** Some may be missing, and then no client may create them. */
export function scriptsIn(command: string, startFolders = ['']): string[] {
  const scripts: string[] = [];
  // A `cd` may fail or be undone, and so the earlier folders still count.
  const folders = new Set(startFolders);
  let position = 0;
  let previous = '';
  for (const token of command.match(TOKEN) ?? []) {
    const word = toWord(token);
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

/** Says what would keep a script of the command line from running. It says nothing where only a shell could tell. */
export function findScriptProblem(command: string): string | undefined {
  let words: string[] = [];
  for (const token of [...(command.match(TOKEN) ?? []), ';']) {
    if (!SEPARATOR.test(token)) {
      if (!FILLER.test(token)) words.push(toWord(token));
      continue;
    }
    const [program = '', script = ''] = words;
    if (program === 'cd') return undefined;
    const problem = problemWithProgram(program) ?? (INTERPRETER.test(program) ? problemWithScript(script) : undefined);
    if (problem) return problem;
    words = [];
  }
  return undefined;
}

function problemWithProgram(program: string): string | undefined {
  if (UNKNOWABLE.test(program)) return undefined;
  // Windows finds a program without its extension, looks in more places, and has no execute permission.
  if (process.platform === 'win32') return /[\\/]/.test(program) ? problemWithScript(program) : undefined;
  const stats = statIfThere(program);
  if (!program.includes('/')) {
    const isOnPath = (process.env.PATH ?? '').split(delimiter).some((folder) => statIfThere(join(folder, program)));
    if (isOnPath || !SCRIPT_NAME.test(program)) return undefined;
    return stats ? `${program} is not on the PATH. Write ./${program}` : missing(program);
  }
  if (!stats?.isFile()) return missing(program);
  return (stats.mode & 0o111) === 0 ? `${program} is not executable. Run chmod +x ${program}` : undefined;
}

function problemWithScript(script: string): string | undefined {
  return SCRIPT_NAME.test(script) && !UNKNOWABLE.test(script) && !statIfThere(script) ? missing(script) : undefined;
}

function missing(script: string): string {
  return `there is no file ${resolve(script)}. Correct the path`;
}

function toWord(token: string): string {
  return expand(token.replace(/"([^"]*)"|'([^']*)'/g, '$1$2'));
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
