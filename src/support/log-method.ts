/**
 * The server's property that holds a `_logIf` which goes by `server.debugging`. Lines above that level are then never
 * built. Any other function that a program puts in its place gets the lines of every level.
 */
export const OWN_LOG_METHOD = Symbol('ownLogMethod');
