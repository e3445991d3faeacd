import { sharedFolderUrl } from '../cluster/nodes.js';
import { clusterScenarios } from '../cluster/scenarios.js';

clusterScenarios('a shared embedded log', { newUrl: sharedFolderUrl });
