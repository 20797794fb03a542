import { lines } from '../support/programs.mjs';

const escaped = (name) => name.replace(/[ "\\]/g, '\\$&');

async function script(site, ...commands) {
  const input = [`user ${site.user} ${site.password}`, 'binary', ...commands, 'quit', ''].join('\n');
  const flags = ['-n', '-g', '-i', '-V', site.isActive ? '-A' : '-p'];
  return site.run('tnftp', [...flags, site.host, String(site.port)], { input });
}

export const tnftp = {
  name: 'tnftp',
  modes: ['passive', 'active'],
  securities: ['plain'],
  hasIpv6: true,
  upload: (site, name) => script(site, `put ${escaped(name)}`),
  download: (site, name) => script(site, `get ${escaped(name)}`),
  list: async (site, folder) => lines(await script(site, `cd ${escaped(folder)}`, 'nlist')),
  rename: (site, from, to) => script(site, `rename ${escaped(from)} ${escaped(to)}`),
  remove: (site, name) => script(site, `delete ${escaped(name)}`),
  // tnftp has no reput: its user asks for the size and restarts there.
  async resumeUpload(site, name) {
    const [size] = /\d+$/.exec((await script(site, `size ${escaped(name)}`)).trim());
    await script(site, `restart ${size}`, `put ${escaped(name)}`);
  },
  resumeDownload: (site, name) => script(site, `reget ${escaped(name)}`),
};
