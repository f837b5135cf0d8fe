import { call } from './api.js';
import { field, form, toast } from './controls.js';
import { h } from './dom.js';
import { card, heading, live, soft } from './parts.js';

/** @import {Children} from './dom.js' */

/** @typedef {[name: string, label: string, byDefault: string | null, help?: string]} Knob a switch has no default to show */

/** @type {[string, Knob[]][]} */
const groups = [
	['Cache and library', [
		['cache.size', 'Size', 'Half the free space', 'As in 100G. A smaller one deletes what does not fit.'],
		['cache.max_height', 'Best picture to fetch', '1080', 'In lines, or unlimited.'],
		['intercept.exempt', 'Devices to leave alone', 'None', 'MAC or IP addresses.'],
		['cache.insertion', 'What a full cache keeps', 'everything', 'everything, interest or random.'],
		['cache.parent', 'Parent caches', 'None', 'Proxies to ask before the origin, in order.'],
		['web.library', 'The library needs no login', null, 'It never lists what someone has merely played.'],
	]],
	['The night', [
		['prefetch.window', 'Hours', '01:00-06:00', 'By the router’s clock.'],
		['prefetch.rate', 'Speed', 'Unlimited', 'As in 2Mbit.'],
		['prefetch.nightly_cap', 'At most each night', 'Unlimited', 'As in 2G.'],
		['prefetch.monthly_cap', 'At most each month', 'Unlimited', 'As in 50G.'],
		['prefetch.social_budget', 'Room for unwatched titles', '50%', 'A share of the cache, or a size.'],
		['prefetch.keep', 'Keep them for', '14d', 'As in 7d or 4w.'],
		['prefetch.enabled', 'Fetch by night', null],
		['prefetch.yield', 'Pause while the line is in use', null],
		['prefetch.overlay', 'Guess from neighbours', null, 'It takes publishing your own list.'],
	]],
	['Neighbours', [
		['overlay.name', 'This router’s name', 'Its host name'],
		['overlay.upload_rate', 'Upload speed', 'Unlimited', 'As in 2Mbit.'],
		['overlay.upload_cap', 'Upload at most each month', 'Unlimited', 'As in 20G, or 0 for nothing.'],
		['mesh.enabled', 'Link up by radio', null, 'With members in range, who then learn which public titles you want.'],
		['overlay.publish_watched', 'Publish what we watch', null, 'Members then see the titles from public posts and feeds.'],
	]],
	['Guests', [
		['wifi.welcome_ssid', 'The open network’s name', 'Chosen for you'],
		['wifi.friends_ssid', 'The friends’ network’s name', 'Chosen for you'],
		['wifi.stay', 'A key lasts', '7d', 'As in 12h or 30d.'],
		['wifi.devices', 'Devices for each guest', '3'],
		['wifi.rate', 'Speed for each guest', 'Unlimited', 'As in 5Mbit.'],
		['wifi.quota', 'Data for each guest', 'Unlimited', 'As in 2G.'],
		['wifi.owe', 'Encrypt the open network', null, 'With OWE, which older phones cannot join.'],
	]],
];

/**
 * @param {Knob[]} knobs
 * @param {API.Setting[]} all
 * @returns {HTMLFormElement}
 */
function settingsForm(knobs, all) {
	const bound = knobs.flatMap((knob) => all.filter((s) => `${s.section}.${s.option}` === knob[0]).map((setting) => ({ knob, setting })));
	return form('Save', async (value) => {
		const changed = bound.map(({ knob: [name, , byDefault], setting }) => ({ setting, value: byDefault === null ? value(name) || '0' : value(name).trim() }))
			.filter((each) => each.value !== each.setting.value);
		await (changed.length && call('PATCH settings', { body: changed.map((each) => ({ ...each.setting, value: each.value })) }).catch((error) => {
			const wrong = bound.find(({ setting }) => error.message.startsWith(`${setting.option} cannot`));
			throw wrong ? new Error(error.message.replace(wrong.setting.option, wrong.knob[1])) : error;
		}));
		changed.forEach((each) => { each.setting.value = each.value; });
		toast(changed.length ? 'Saved' : 'Nothing has changed');
	}, false, h('div', 'fields', bound.map(({ knob: [name, label, byDefault, help], setting }) => field(label,
		byDefault === null ? { name, type: 'checkbox', value: '1', checked: setting.value === '1' } : { name, value: setting.value, placeholder: byDefault }, help))));
}

/** @type {() => Children} */
export function settings() {
	return [heading('Settings'), live(() => call('GET settings'), (all) => [
		groups.map(([title, knobs]) => card(title, settingsForm(knobs, all))),
		card('HTTPS', soft('The router can cache HTTPS from hosts that you list, for devices that trust its certificate.'), h('div', 'line', h('a', { className: 'button', href: '#certificate' }, 'Hosts, devices and the certificate'))),
		soft('These are written to the router’s configuration file, which has more. ', h('code', '', 'rbhorst password'), ' changes the password.'),
	])];
}
