<?php
// Prints the commands that store values both with igbinary and with serialize. See make-serialisers.sh.

enum Plan: string
{
    case Paid = 'paid';
}

class Customer
{
    public Plan $plan = Plan::Paid;
    protected float $balance = 12.5;
    private string $email = 'ada@example.com';
    public array $nothing = [];
}

function set(string $name, string $bytes): void
{
    printf("*3\r\n$3\r\nSET\r\n$%d\r\n%s\r\n$%d\r\n%s\r\n", strlen($name), $name, strlen($bytes), $bytes);
}

$scalars = [null, true, false, 0, -1, 300, -300, 70000, -70000, PHP_INT_MAX, PHP_INT_MIN, 1.5, '', 'a', 'a', str_repeat('x', 300), [5 => 'five']];
foreach (['customer' => new Customer(), 'scalars' => $scalars] as $name => $value) {
    set("igbinary:$name", igbinary_serialize($value));
    set("serialize:$name", serialize($value));
}
[$number, $list, $object] = [5, [1, 2], (object) ['k' => 1]];
set('igbinary:shared', igbinary_serialize([[], &$number, $list, [], $object, &$number, $list, $object, new ArrayObject([7]), Plan::Paid, Plan::Paid]));
