import type { UploadQueueOptions } from '../../api/queue';
import { checkAll, count, isFunction, isObject, where, wholeNumber, type Check } from './checks';
import { describeNearMiss, findNearMisses } from './near-miss';

const CHECKS = {
  folder: where<string>('the path of a folder', (value) => typeof value === 'string' && value !== ''),
  handler: where<UploadQueueOptions['handler']>('a function', isFunction),
  concurrency: count,
  removeAfter: wholeNumber('a whole number of milliseconds', 0, Number.MAX_SAFE_INTEGER),
};

export const uploadQueue: Check<UploadQueueOptions> = {
  takes: 'an object such as { folder, handler }',
  accept(given) {
    if (!isObject(given)) return undefined;
    const { folder, handler, ...rest } = checkAll(CHECKS, given, (name) => `The 'uploadQueue.${name}' option`);
    const [nearMiss] = findNearMisses(given, Object.keys(CHECKS));
    if (nearMiss) throw new TypeError(`In the 'uploadQueue' option, ${describeNearMiss(nearMiss)}`);
    if (!folder || !handler) throw new TypeError(`The 'uploadQueue' option needs a '${folder ? 'handler' : 'folder'}'`);
    return { folder, handler: handler.bind(given), ...rest };
  },
};
