import { sharedFolderUrl } from './nodes.js';
import { clusterScenarios } from './scenarios.js';

clusterScenarios('a shared embedded log', { newUrl: sharedFolderUrl });
