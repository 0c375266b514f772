#include "cloakroom.h"

const char *cloakroom_strerror(cloakroom_result result)
{
    switch (result) {
    case CLOAKROOM_OK:
        return "success";
    case CLOAKROOM_NOT_FOUND:
        return "no such item";
    case CLOAKROOM_EXISTS:
        return "the item exists, or has changed";
    case CLOAKROOM_NOT_A_NUMBER:
        return "the value is not a number";
    case CLOAKROOM_SHORT_BUFFER:
        return "the value is longer than the buffer";
    case CLOAKROOM_TOO_LARGE:
        return "the item is too large for the cache";
    case CLOAKROOM_NO_MEMORY:
        return "out of memory";
    case CLOAKROOM_INVALID:
        return "invalid argument";
    case CLOAKROOM_DENIED:
        return "the user and password do not match the server's settings";
    case CLOAKROOM_TAMPERED:
        return "integrity check failed";
    case CLOAKROOM_SERVER_ERROR:
        return "the server could not carry out the request";
    case CLOAKROOM_UNAVAILABLE:
        return "no ring: check that the server runs with this --local socket, and who may use it";
    case CLOAKROOM_TIMEOUT:
        return "the server did not answer in time";
    case CLOAKROOM_DISCONNECTED:
        return "the server went away before it answered";
    case CLOAKROOM_BAD_REPLY:
        return "malformed reply";
    }
    return "unknown result";
}
