/* Loads and unloads a plugin, found by RUNPATH, in each mode. Usage: plugin_host PORT */
#include <dlfcn.h>
#include <netinet/in.h>
#include <stdlib.h>

#include "test/harness.h"

int main(int argc, char **argv)
{
    CHECK(argc == 2);
    CHECK(!dlsym(RTLD_DEFAULT, "memcached_get"));
    int modes[] = {RTLD_LAZY | RTLD_DEEPBIND, RTLD_NOW | RTLD_LOCAL, RTLD_LAZY | RTLD_GLOBAL};
    for (size_t i = 0; i < COUNT(modes); i++) {
        void *plugin = dlopen("plugin.so", modes[i]);
        CHECK(plugin);
        void (*use_cache)(in_port_t) = dlsym(plugin, "use_cache");
        use_cache((in_port_t)atoi(argv[1]));
        CHECK(dlclose(plugin) == 0);
        ask_harness("await_no_rings");
    }
    return 0;
}
