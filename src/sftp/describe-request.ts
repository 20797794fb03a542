import type { Request } from './wire/requests';

/** A request as text, for the log. `handlePath` is the file that the request's handle stands for. */
export function describeRequest(request: Request, handlePath: string | undefined): string {
  if ('newPath' in request) return `${request.type} ${request.path.toString()} ${request.newPath.toString()}`;
  if (request.type === 'open') {
    const flags = Object.entries(request.flags).flatMap(([name, isSet]) => (isSet ? name : []));
    return `open ${request.path.toString()} (${flags.join(', ')})`;
  }
  if ('path' in request) return `${request.type} ${request.path.toString()}`;
  if (!('handle' in request)) return request.type === 'refused' ? '(an unknown request)' : request.type;
  const described = `${request.type} ${handlePath ?? '(an unknown handle)'}`;
  if (!('offset' in request)) return described;
  const length = 'data' in request ? request.data.reduce((sum, piece) => sum + piece.length, 0) : request.length;
  return `${described} (${length} bytes at ${request.offset})`;
}
