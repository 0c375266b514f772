<?php
// Usage: php_client.php ADDRESS text|binary|sasl
[, $address, $mode] = $argv;

function connect(string $password): Memcached
{
    global $address, $mode;
    $c = new Memcached();
    $c->setOption(Memcached::OPT_BINARY_PROTOCOL, $mode != 'text');
    $c->setOption(Memcached::OPT_TCP_NODELAY, true);
    if ($mode == 'sasl') {
        $c->setSaslAuthData('ann', $password);
    }
    [$host, $port] = explode(':', $address);
    $c->addServer($host, (int) $port);
    return $c;
}

function check(bool $ok): void
{
    if (!$ok) {
        echo 'failed on line ', debug_backtrace()[0]['line'], "\n";
        exit(1);
    }
}

$c = connect('sesame');
check($c->set('array', ['a' => [1, 2]]) && $c->get('array') === ['a' => [1, 2]]);
check(!$c->add('array', 1) && !$c->replace('absent', 1));

$many = [];
for ($i = 0; $i < 200; $i++) {
    $many["key$i"] = random_bytes($i + 1);
}
check($c->setMulti($many) && $c->getMulti([...array_keys($many), 'absent']) === $many);
$large = random_bytes(900000);
check($c->set('large', $large) && $c->get('large') === $large);

check($c->set('n', 40) && $c->increment('n', 3) === 43 && $c->decrement('n') === 42);
$version = $c->get('n', null, Memcached::GET_EXTENDED)['cas'];
check($c->cas($version, 'n', 'b') && !$c->cas($version, 'n', 'x'));
check($c->touch('n', 100) && !$c->touch('absent', 100));
check($c->getVersion()[$address] === '1.6.18');
check($c->getStats()[$address]['integrity_failures'] === 0);
check($mode != 'sasl' || connect('wrong')->get('n') === false);
check($c->delete('key1') && $c->flush() && $c->get('key2') === false);
check($c->getResultCode() === Memcached::RES_NOTFOUND);
echo "all passed\n";
