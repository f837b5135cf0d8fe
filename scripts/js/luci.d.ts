// What the page uses of LuCI, and of rbhorst's JSON.

interface Status {
	cache: { online: boolean; bytes: number; limit_bytes: number };
	traffic: { saved_bytes: number };
	intercept: { devices: { name: string; ipv4: boolean; ipv6: boolean }[] };
	problems: string[];
}

interface Disk {
	filesystem: string;
	mount_point?: string;
	free_bytes: number;
}

interface FormOption {
	cfgvalue: (section: string) => string;
	default: string;
	placeholder: string;
	rmempty: boolean;
	validate: (section: string, value: string) => true | string;
	value(key: string, label: string): void;
}

interface FormSection {
	anonymous: boolean;
	option(kind: 'option', name: string, title: string, help: string): FormOption;
}

interface FormMap {
	section(kind: 'section', type: string, title: string): FormSection;
	render(): Promise<Node>;
}

declare function _(text: string): string;
declare function E(tag: string, attributes: Record<string, string>, children: (Node | string)[]): HTMLElement;

declare const dom: { content(parent: Node, child: Node): void };
declare const form: { Map: new (config: string) => FormMap; TypedSection: 'section'; Flag: 'option'; Value: 'option' };
declare const poll: { add(step: () => Promise<void>): void };
declare const rpc: { declare<T>(call: { object: string; method: string; expect: object }): () => Promise<T> };
declare const uci: {
	load(config: string): Promise<string[]>;
	get(config: string, section: string, option: string): string | string[] | null;
	get_first(config: string, type: string, option: string): string | string[] | null;
};
declare const view: { extend(methods: object): object };
