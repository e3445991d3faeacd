// Imports point down these lists only. Folders on one line do not import each other.
const FOLDERS = [
  ['cli'],
  ['node'],
  ['api'],
  ['audit', 'import'],
  ['services'],
  ['ingest'],
  ['projections'],
  ['log', 'store', 'statetree'],
  ['config'],
  ['support'],
  ['matrix'],
];

const SERVICES = [
  ['accounts', 'search'],
  ['rooms'],
  ['appservice'],
  ['sync'],
  ['federation', 'encryption', 'push', 'media'],
  ['peers'],
  ['context'],
];

function orderOf(parent, layers) {
  const anyOf = (folders) => `^${parent}/(${folders.join('|')})/`;
  const upwards = layers.flatMap((layer, index) =>
    layer.map((folder) => {
      const barred = layers.slice(0, index + 1).flat();
      return {
        name: `${folder}-imports-upwards-or-sideways`,
        from: { path: anyOf([folder]) },
        to: { path: anyOf(barred), pathNot: anyOf([folder]) },
      };
    }),
  );
  const unplaced = { path: `^${parent}/[^/]+/`, pathNot: anyOf(layers.flat()) };
  return [...upwards, { name: 'folder-without-a-layer', from: unplaced, to: {} }];
}

const RULES = [
  ...orderOf('src', FOLDERS),
  ...orderOf('src/services', SERVICES),
  { name: 'cycle-between-files', from: { path: '^(src|web)/' }, to: { circular: true } },
  { name: 'service-without-a-folder', from: { path: '^src/services/[^/]+$' }, to: {} },
  { name: 'imports-an-entry-point', from: { path: '^src/[^/]+/' }, to: { path: '^src/[^/]+$' } },
  { name: 'browser-imports-server', from: { path: '^web/' }, to: { path: '^src/' } },
  { name: 'server-imports-browser', from: { path: '^src/' }, to: { path: '^web/' } },
  {
    name: 'protocol-does-io',
    from: { path: '^src/matrix/' },
    to: { dependencyTypes: ['core'], pathNot: '^(node:)?crypto$' },
  },
  { name: 'rocksdb-outside-its-file', from: { pathNot: '^src/store/rocks\\.ts$' }, to: { path: 'rocksdb-native' } },
];

module.exports = {
  forbidden: RULES.map((rule) => ({ severity: 'error', ...rule })),
  options: { parser: 'swc', doNotFollow: { path: 'node_modules' } },
};
