#!/usr/bin/perl
# serve MILLISECONDS [LINES [CODE]]: a server that any user can run. See the head of shapes.txt.
use Time::HiRes qw(time sleep);

my ($milliseconds, $lines, $code) = @ARGV;
my $asked_at;
$SIG{TERM} = $SIG{INT} = sub { exit 9 if $asked_at; $asked_at = time };
open my $up, '>', 'up';
sleep 0.01 until $asked_at && time >= $asked_at + $milliseconds / 1000;

print map("$_\n", 1 .. $lines), "bye\n";
open my $saved, '>', 'saved' if close STDOUT;
exit $code;
