import { expect } from 'chai';
import { clients } from './clients/index.mjs';
import { awkwardNameScenarios, download, everydayScenarios, list, upload } from './scenarios.mjs';
import { settingsOf } from './support/settings.mjs';
import { openSite } from './support/site.mjs';

function describeScenarios(title, client, setting, scenarios) {
  describe(title, () => {
    for (const scenario of scenarios.filter(({ needs }) => client[needs])) {
      it(scenario.title, async () => {
        const site = await openSite(setting, scenario);
        await scenario.run(client, site);
        const isControlOnly = scenario.controlOnly || (scenario.needs === 'list' && client.listsOverControl);
        if (!isControlOnly) expect(site.modesUsed(), 'data modes').to.deep.equal([site.mode]);
      });
    }
  });
}

for (const client of clients) {
  describe(client.name, () => {
    for (const setting of settingsOf(client)) describeScenarios(setting.title, client, setting, everydayScenarios);

    // The most that a client can do in a mode where it cannot encrypt data.
    for (const mode of client.modes.filter((mode) => client.tlsModes?.includes(mode) === false)) {
      const setting = { mode, security: 'explicit', hasClearData: true };
      describeScenarios(`${mode}, explicit TLS with clear data`, client, setting, everydayScenarios);
    }

    describeScenarios('awkward names', client, {}, awkwardNameScenarios(client));

    for (const mode of client.hasIpv6 ? client.modes : []) {
      describeScenarios(`${mode}, IPv6`, client, { mode, host: '::1' }, [upload, download, list]);
    }

    for (const tlsVersion of client.resumesSessionsOf ?? []) {
      for (const mode of client.tlsModes ?? client.modes) {
        const setting = { mode, security: 'explicit', tlsVersion, serverOptions: { requireTlsSessionReuse: true } };
        describeScenarios(`${mode}, ${tlsVersion}, session reuse required`, client, setting, [upload, download, list]);
      }
    }
  });
}
