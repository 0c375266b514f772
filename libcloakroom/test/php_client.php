<?php
// An ordinary php-memcached program. Usage: php_client.php PORT text|binary

function ask_harness(string $action): void
{
    echo "@$action\n";
    fread(STDIN, 1);
}

function check(bool $holds): void
{
    if (!$holds) {
        throw new Exception('check failed');
    }
}

function churn(Memcached $cache, string $key): void
{
    for ($i = 0; $i < 300; $i++) {
        check($cache->set($key, [$key, $i]) && $cache->get($key) === [$key, $i]);
    }
}

function wait_for_child(): void
{
    check(pcntl_wait($status) > 0 && $status === 0);
}

$cache = new Memcached();
$cache->setOptions([
    Memcached::OPT_BINARY_PROTOCOL => $argv[2] === 'binary',
    Memcached::OPT_TCP_NODELAY => true,
    Memcached::OPT_COMPRESSION => false,
    Memcached::OPT_PREFIX_KEY => 'php:',
]);
$cache->addServer('127.0.0.1', (int) $argv[1]);
$show = fn ($result) => print(json_encode($result) . ' ' . $cache->getResultCode() . "\n");

$show($cache->set('k', 'b'));
$show($cache->add('k', 'x'));
$show($cache->appendByKey('group', 'k', 'c'));
$show($cache->prepend('k', 'a'));
$item = $cache->get('k', null, Memcached::GET_EXTENDED);
$show($item['value']);
$show($cache->cas($item['cas'], 'k', 'new'));
$show($cache->cas($item['cas'], 'k', 'late'));
$show($cache->set('n', 40));
$show($cache->increment('n', 3));
$show($cache->decrement('n'));
$show($cache->touch('n', 100));
$show($cache->getDelayed(['k', 'absent', 'n'], false, fn ($from, $item) => $show($item)));
$show($cache->delete('n'));
$show($cache->get('n'));
$large = random_bytes(2 << 20);
check($cache->set('large', $large) && $cache->get('large') === $large);
ask_harness('count_rings');

// Only with the preload may parent and children use one client at the same time.
$together = getenv('LD_PRELOAD') !== false;
$children = ['one', 'two', 'three'];
foreach ($children as $name) {
    if (pcntl_fork() === 0) {
        churn($cache, $name);
        // A plain exit frees the client, which would close a shared socket.
        $together ? exit(0) : pcntl_exec('/bin/true');
    }
    if (!$together) {
        wait_for_child();
    }
}
churn($cache, 'parent');
foreach ($together ? $children : [] as $name) {
    wait_for_child();
}
$show($cache->getMulti($children));

ask_harness('restart');
$show($cache->get('k'));
churn($cache, 'again');
ask_harness('count_rings');
