// The options that plans take.
import { EXCHANGE_KEYS } from '../../src/comm/exchange/settings.js';

const PLANNING = ['decomposition', 'destroyInput', 'effort', 'tuning', 'budgetSeconds', 'trials', 'retune', 'onTrial'];

export const PLAN_KEYS = ['kind', 'kinds', 'padded', 'axes', 'norm', 'type', ...PLANNING];
export const TUNING_KEYS = ['tileBytes', 'gatherBytes', 'packing', ...EXCHANGE_KEYS];
