const SECURITY_TITLES = { plain: 'plain', explicit: 'explicit TLS', implicit: 'implicit TLS' };

/** Every pairing of data mode and security that a driver declares. */
export function settingsOf({ modes, securities, tlsModes = modes }) {
  return securities.flatMap((security) =>
    (security === 'plain' ? modes : tlsModes).map((mode) => ({
      mode,
      security,
      title: `${mode}, ${SECURITY_TITLES[security]}`,
    })),
  );
}
