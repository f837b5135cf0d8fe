// Package radio tests the real binary over Wi-Fi: with hostapd and wpa_supplicant, on virtual
// radios, in an emulated machine. It has only tests.
package radio
