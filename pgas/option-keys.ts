// The options that the calls on arrays take.
import { EXCHANGE_KEYS } from '../src/comm/exchange/settings.js';
import type { OptionKeys } from '../src/support/arguments.js';

export const ALIGN_KEYS: OptionKeys = { known: ['shape', 'align'] };
export const ARRAY_KEYS: OptionKeys = { known: [...ALIGN_KEYS.known, 'shadow', 'memory', 'device'] };
export const SHADOW_KEYS: OptionKeys = { known: ['periodic', 'corners', 'width'] };
export const GMOVE_KEYS: OptionKeys = { known: ['team', ...EXCHANGE_KEYS] };
export const TRANSPOSE_KEYS: OptionKeys = { known: ['axes', 'destroyInput', ...GMOVE_KEYS.known] };
export const MOVE_KEYS: OptionKeys = { known: ['producer', 'consumer', ...EXCHANGE_KEYS] };
