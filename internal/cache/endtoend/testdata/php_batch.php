<?php
// Usage: php_batch.php ADDRESS MODE SCENARIO; batch_test.go says what it does.
// MODE may name binary, noreply and buffered.
[, $address, $mode, $scenario] = $argv;

$client = new Memcached();
$client->setOption(Memcached::OPT_BINARY_PROTOCOL, str_contains($mode, 'binary'));
$client->setOption(Memcached::OPT_NOREPLY, str_contains($mode, 'noreply'));
$client->setOption(Memcached::OPT_BUFFER_WRITES, str_contains($mode, 'buffered'));
$client->setOption(Memcached::OPT_TCP_NODELAY, true);
$client->setOption(Memcached::OPT_COMPRESSION, false);
[$host, $port] = explode(':', $address);
$client->addServer($host, (int) $port);
$keys = array_map(fn ($i) => "k$i", range(0, 99));

function report(string $key, string|false $value): void
{
    echo $key, ' ', $value === false ? 'miss' : strtok($value, ' '), "\n";
}

if ($scenario == 'get') {
    foreach ($client->getMulti($keys) ?: [] as $key => $value) {
        report($key, $value);
    }
} elseif ($scenario == 'key') {
    $client->set('two words', 'get k99');
} else {
    foreach (array_slice($keys, 0, 10) as $key) {
        $value = $scenario == 'large' && $key == 'k1' ? str_repeat('x', 2 << 20) : "new-$key";
        if (!$client->set($key, $value)) {
            echo $key, " unwritten\n";
        }
    }
}
foreach ($keys as $key) {
    report($key, $client->get($key));
}
