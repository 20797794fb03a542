// The library's lines name its options. Somebody who runs the command knows flags and the config file instead.
import { isConfigKey } from './config-file';

/** Each phrase of the library, and what the command says in its place. The first that matches is used. */
const PHRASES = new Map([
  ['pasvPortRangeStart and pasvPortRangeEnd', '--pasv-range'],
  ['the range from pasvPortRangeStart to pasvPortRangeEnd', '--pasv-range'],
  ['pasvHost', '--pasv-host'],
  ["a port that is started with protocol: 'ftps'", 'the port of --implicit-tls-port'],
  ["a port that is started with protocol: 'sftp'", 'the port of --sftp-port'],
  [
    "minVersion: 'TLSv1' and ciphers: 'DEFAULT@SECLEVEL=0' to tlsOptions",
    '"tlsOptions": { "minVersion": "TLSv1", "ciphers": "DEFAULT@SECLEVEL=0" } to the --config file',
  ],
  ["maxVersion: 'TLSv1.2' to tlsOptions", '"tlsOptions": { "maxVersion": "TLSv1.2" } to the --config file'],
  ['the permissions option in the virtual folder', 'the "permissions" (or --read-only) in the virtual folder'],
  ['trustedProxies', '--trusted-proxy'],
  ['atomicUploads', '--atomic-uploads'],
]);

/** What stands for "the … option". Any other option is a key of the config file. */
const OPTIONS = new Map([
  ['tlsOptions', '--tls-self-signed, or --tls-cert and --tls-key'],
  ['uploadQueue', '--queue'],
  ['removeAfter', '--remove-after'],
  ['tlsOnly', '--tls-only'],
  ['requireDataTls', '--tls-only (or "requireDataTls" in the --config file)'],
  ['trustedProxies', '--trusted-proxy'],
  ['maxConnections', '--max-connections'],
  ['idleTimeout', '--idle-timeout'],
  ['permissions', 'the user\'s "permissions" (or --read-only, --drop-box or --anonymous)'],
  ['authorize', "the rule that protects the command's own files"],
]);

/** A phrase counts only between spaces and punctuation, so that one in a client's path is left alone. */
const LIBRARY_WORDS = new RegExp(
  `(?<=^|[ (])(?:${[...PHRASES.keys()].join('|').replaceAll('.', '\\.')}|[Tt]he (\\w+) option)(?=[.,:]?(?: |$))`,
  'g',
);

export function inCommandWords(message: string): string {
  return message.replace(LIBRARY_WORDS, (phrase, option?: string) => {
    if (option === undefined) return PHRASES.get(phrase) ?? phrase;
    return OPTIONS.get(option) ?? (isConfigKey(option) ? `"${option}" in the --config file` : phrase);
  });
}
