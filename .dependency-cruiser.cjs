// Imports point down this list only. Folders on one line may import each other.
const LAYERS = [
  ['cli'],
  ['server'],
  ['api'],
  ['modules'],
  [
    'accounts',
    'appservice',
    'audit',
    'cluster',
    'encryption',
    'federation',
    'media',
    'push',
    'rooms',
    'search',
    'sync',
  ],
  ['runtime'],
  ['ingest'],
  ['room'],
  ['projections'],
  ['log', 'store', 'statetree'],
  ['settings'],
  ['support'],
  ['matrix'],
];

const anyOf = (folders) => `^src/(${folders.join('|')})/`;

module.exports = {
  forbidden: [
    ...LAYERS.slice(1).map((layer, index) => ({
      name: `${layer[0]}-imports-upwards`,
      severity: 'error',
      from: { path: anyOf(layer) },
      to: { path: anyOf(LAYERS.slice(0, index + 1).flat()) },
    })),
    {
      name: 'folder-without-a-layer',
      severity: 'error',
      from: { path: '^src/[^/]+/', pathNot: anyOf(LAYERS.flat()) },
      to: {},
    },
    {
      name: 'protocol-does-io',
      severity: 'error',
      from: { path: '^src/matrix/' },
      to: { dependencyTypes: ['core'], pathNot: '^(node:)?crypto$' },
    },
    {
      name: 'rocksdb-outside-its-file',
      severity: 'error',
      from: { pathNot: '^src/store/rocks\\.ts$' },
      to: { path: 'rocksdb-native' },
    },
  ],
  options: { parser: 'swc', doNotFollow: { path: 'node_modules' } },
};
