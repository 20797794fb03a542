import path from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

/** What TypeScript says of a file in `types/`, when `ftp-srv` means these declarations. */
export function typeErrors(name, declarations) {
  const file = path.join(fileURLToPath(new URL('types', import.meta.url)), name);
  const program = ts.createProgram([file], {
    strict: true,
    noEmit: true,
    module: ts.ModuleKind.Node16,
    target: ts.ScriptTarget.ES2022,
    types: ['node'],
    paths: { 'ftp-srv': [declarations] },
  });
  return [file, declarations]
    .flatMap((checked) => program.getSemanticDiagnostics(program.getSourceFile(checked)))
    .map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'));
}
