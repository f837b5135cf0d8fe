// A router cannot decode video, so the owner's browser makes the pictures that feeds lack.

import { call } from './api.js';
import { h } from './dom.js';
import { kindOf, playsHere, release } from './player.js';

/**
 * @param {string} path
 * @returns {Promise<string>} a data URL, or '' if there is no picture to be had
 */
async function frameOf(path) {
	const video = h('video', { muted: true, preload: 'metadata', src: `${path}?glance` });
	await new Promise((done) => {
		video.onloadedmetadata = () => { video.currentTime = Number.isFinite(video.duration) ? Math.min(video.duration / 4, 60) : 1; };
		video.onseeked = video.onerror = done;
		setTimeout(done, 10000);
	});
	const canvas = h('canvas', { width: 480, height: Math.min(480 * video.videoHeight / video.videoWidth, 960) || 1 });
	canvas.getContext('2d')?.drawImage(video, 0, 0, canvas.width, canvas.height);
	const image = video.readyState >= video.HAVE_CURRENT_DATA && video.videoWidth ? canvas.toDataURL('image/jpeg', 0.8) : '';
	release(video);
	return image;
}

/**
 * Returns a function that gives a poster its picture, one at a time and once for each title.
 * @returns {(item: API.LibraryItem, poster: HTMLElement) => void}
 */
export function illustrator() {
	const /** @type {Map<string, string>} */ made = new Map();
	let queue = Promise.resolve();
	return (item, poster) => {
		queue = queue.then(async () => {
			await new Promise(requestAnimationFrame); // until then it is not on the page
			if (!made.has(item.id) && poster.isConnected && item.path && kindOf(item) === 'video' && playsHere(item)) {
				const image = await frameOf(item.path);
				made.set(item.id, image);
				await (image && call('PUT library/thumbnail?id', { query: item.id, body: { image_base64: image.split(',')[1] } }).catch(() => {}));
			}
			if (made.get(item.id)) {
				poster.prepend(h('img', { alt: '', src: made.get(item.id) }));
			}
		});
	};
}
