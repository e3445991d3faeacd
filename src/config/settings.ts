import { type Static, Type } from '@sinclair/typebox';
import { accountSettings } from './accounts.js';
import { clubSettings } from './club.js';
import { clusterSettings } from './cluster.js';
import { emailSettings } from './email.js';
import { extensionSettings } from './extensions.js';
import { federationSettings } from './federation.js';
import { mediaSettings } from './media.js';
import { nodeSettings } from './node.js';
import { operationsSettings } from './operations.js';
import { roomSettings } from './rooms.js';
import { signInSettings } from './sign-in.js';
import { syncSettings } from './sync.js';

export const settingsSchema = Type.Object(
  {
    ...nodeSettings,
    ...accountSettings,
    ...emailSettings,
    ...signInSettings,
    ...roomSettings,
    ...clubSettings,
    ...syncSettings,
    ...federationSettings,
    ...mediaSettings,
    ...clusterSettings,
    ...operationsSettings,
    ...extensionSettings,
  },
  { additionalProperties: false },
);

/** The configuration, with every default filled in and every path absolute. */
export type Settings = Static<typeof settingsSchema>;
