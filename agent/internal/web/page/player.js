// One title: its player, its address, and what the owner can do with it.

import { call } from './api.js';
import { button, careful, copyable, dialog } from './controls.js';
import { fill, h, sentence } from './dom.js';
import { day, facts, size } from './format.js';
import { soft } from './parts.js';

/** @type {(item: API.LibraryItem) => 'audio' | 'video' | 'file'} */
export function kindOf({ type, path = '' }) {
	if (/\.(mp3|m4a|oga|opus|aac|flac)$/.test(path) || type.startsWith('audio/') && !path.endsWith('.m3u8')) {
		return 'audio';
	}
	return type.startsWith('video/') || /\.(m3u8|mpd|mp4|m4v|mkv|mov|webm|og[gv]|ts)$/.test(path) ? 'video' : 'file';
}

/** @type {(item: API.LibraryItem) => boolean} */
export const playsHere = ({ type, path = '' }) => !/\.(m3u8|mpd)$/.test(path) || h('video', '').canPlayType(type) !== '';

/** @type {(media: HTMLMediaElement) => void} */
export function release(media) {
	media.onerror = null;
	media.removeAttribute('src');
	media.load();
}

/**
 * @param {API.LibraryItem} item
 * @param {boolean} owner
 * @param {() => unknown} changed
 */
export function open(item, owner, changed) {
	const [kind, address] = [kindOf(item), location.origin + item.path];
	const elsewhere = h('p', '', 'This browser cannot play it, but VLC can.');
	const media = item.path && kind !== 'file' && playsHere(item) && h(kind, { controls: true, autoplay: true, src: item.path, onerror: () => fill(stage, elsewhere) });
	const stage = h('div', '', item.refusal ? h('p', '', sentence(`it cannot be played from here: ${item.refusal}`)) : media || kind !== 'file' && elsewhere);
	stage.querySelector('video')?.setAttribute('playsinline', '');

	// A desktop has no handler for vlc:, but opens a playlist with it.
	const vlc = /Android|iPhone|iPad/.test(navigator.userAgent)
		? { href: `vlc://${address}` }
		: { href: `data:audio/x-mpegurl,${encodeURIComponent(`#EXTM3U\n${address}\n`)}`, download: `${item.title}.m3u` };
	const act = async (/** @type {'PUT library/pin?id' | 'DELETE library/pin?id' | 'DELETE library/title?id'} */ route) => {
		await call(route, { query: item.id });
		shown.close();
		await changed();
	};
	const shown = dialog(item.title, stage,
		soft(facts(item.feed_title || item.author, day(item.published ?? item.added), size(item.size_bytes), item.pinned && 'pinned')),
		item.path && item.reason !== 'played' && copyable(address),
		owner && item.reason === 'played' && soft('Only you see this title. Pinning it shows it to the household.'),
		h('div', 'line',
			item.path && kind !== 'file' && h('a', { className: 'button', ...vlc }, 'Open in VLC'),
			item.path && !/\.(m3u8|mpd)$/.test(item.path) && h('a', { className: 'button', href: item.path, download: item.title + (/\.\w+$/.exec(item.path) ?? '') }, 'Download'),
			owner && button(item.pinned ? 'Unpin' : 'Pin', () => act(item.pinned ? 'DELETE library/pin?id' : 'PUT library/pin?id')),
			owner && careful('Delete', 'Delete this title?', 'To play it again, it has to be fetched again.', () => act('DELETE library/title?id'))));
	shown.addEventListener('close', () => media && release(media));
}
