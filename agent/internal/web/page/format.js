// Numbers and times, for people.

/**
 * @param {number} bytes
 * @returns {string}
 */
export function size(bytes) {
	const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
	const value = bytes / 1024 ** power;
	return `${Number(value.toFixed(value < 100 ? 1 : 0))}\u00a0${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

/** @type {(bytesPerSecond: number) => string} */
export const speed = (bytesPerSecond) => `${Number((bytesPerSecond * 8 / 1e6).toPrecision(3))}\u00a0Mbit/s`;

/** @type {(part: number, whole: number) => string} */
export const percent = (part, whole) => `${Math.round(100 * part / Math.max(whole, 1))}%`;

/** @type {(n: number, noun: string) => string} */
export const count = (n, noun) => `${n.toLocaleString()} ${noun}${n === 1 ? '' : 's'}`;

/** @type {(time: string) => string} */
export const day = (time) => new Date(time).toLocaleDateString([], { day: 'numeric', month: 'short' });

/** @type {(time: string) => string} */
export const clock = (time) => new Date(time).toLocaleTimeString([], { timeStyle: 'short' });

/** @type {(time: string) => string} */
export const moment = (time) => `${day(time)}, ${clock(time)}`;

/** @type {(days: number) => string} */
export const daysAgo = (days) => (days ? `${count(days, 'day')} ago` : 'today');

/** @type {(seconds: number) => string} */
export const length = (seconds) => `${Math.floor(seconds / 3600)}:${new Date(1000 * seconds).toISOString().slice(14, 19)}`.replace(/^0:0?/, '');

/** @type {(...facts: (string | false | 0 | undefined)[]) => string} */
export const facts = (...facts) => facts.filter(Boolean).join(' · ');
