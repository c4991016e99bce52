<?php
// Has PHP and phpredis write to the server on the socket in $argv[1]. See make.sh.

enum Plan: string
{
    case Paid = 'paid';
}

class Customer
{
    public Plan $plan = Plan::Paid;
    protected float $balance = 12.5;
    private string $email = 'ada@example.com';
}

$text = str_repeat('Dear customer at example.com, ', 20) . 'ada@example.com';

ini_set('session.save_handler', 'redis');
ini_set('session.save_path', "unix://$argv[1]");
session_id('s1');
session_start();
$_SESSION = ['email' => 'ada@example.com', 'cart' => [3, 5]];
session_write_close();

$redis = new Redis();
$redis->connect($argv[1]);
$redis->set('php:gzcompress', gzcompress(serialize(['text' => $text])));
$redis->set('php:base64', base64_encode(serialize(new Customer())));
$redis->rPush('php:queue', json_encode(['job' => 'App/Mail', 'command' => serialize(new Customer())]));
$redis->setOption(Redis::OPT_SERIALIZER, Redis::SERIALIZER_PHP);
$redis->set('php:object', new Customer());
foreach (['zstd' => Redis::COMPRESSION_ZSTD, 'lz4' => Redis::COMPRESSION_LZ4] as $name => $compression) {
    $redis->setOption(Redis::OPT_COMPRESSION, $compression);
    $redis->set("php:$name", ['text' => $text]);
}
