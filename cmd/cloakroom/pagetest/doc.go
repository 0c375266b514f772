// Package pagetest tests the status page of each face's real server in headless
// Chromium. With CLOAKROOM_SCREENSHOTS set to a folder, it leaves pictures there.
package pagetest
