# Prints the commands that store values in Ruby's Marshal. See make-serialisers.sh.

require 'active_support'
require 'active_support/cache'
require 'active_support/hash_with_indifferent_access'
require 'active_support/json'
require 'active_support/message_verifier'
require 'openssl'
require 'zlib'

EMAIL = 'ada@example.com'
Point = Struct.new(:x, :y)

class Customer
  def initialize
    @email = EMAIL
    @joined = Time.utc(2024, 2, 29, 12, 30, 1, 250)
    @place = Point.new(1, -2)
    @again = EMAIL
    @itself = self
  end
end

def set(name, bytes)
  $stdout.binmode.write("*3\r\n$3\r\nSET\r\n$#{name.size}\r\n#{name}\r\n$#{bytes.bytesize}\r\n", bytes, "\r\n")
end

letter = "#{'Dear customer, ' * 100}write to #{EMAIL}"
shared = ['shared']
set 'ruby:customer', Marshal.dump(Customer.new)
set 'ruby:scalars', Marshal.dump([nil, true, 0, -1, 122, 123, -124, 70_000, -70_000, 2**40, -(2**70), 1.5, -Float::INFINITY, :a, :a, :é, /a+/,
                                  'José'.encode('ISO-8859-1'), String, Time.at(0).localtime('+02:00'), shared, shared])
set 'ruby:time', Marshal.dump(Time.at(0, 123_456_789, :nsec))
set 'ruby:hashes', Marshal.dump([{ :a => 1, 'a' => 2 }, Hash.new(5).merge(k: 1), ActiveSupport::HashWithIndifferentAccess.new(k: 1), 1..2])
set 'rails:entry', Marshal.dump(ActiveSupport::Cache::Entry.new({ email: EMAIL }, version: '1'))
set 'rails:compressed', Marshal.dump(ActiveSupport::Cache::Entry.new(letter))

# Debian has Rails 6.1, so these follow the layouts of Rails 7.0 and 7.1 by hand.
set 'rails70:entry', "\x00".b + Marshal.dump([EMAIL])
set 'rails70:compressed', "\x01".b + Zlib::Deflate.deflate(Marshal.dump([letter]))
set 'rails71:entry', "\x00\x11".b + [1, 1_709_209_800.0, 2].pack('CEl<') + 'v1' + Marshal.dump({ email: EMAIL })
set 'rails71:compressed', "\x00\x11".b + [0x82, -1.0, -1].pack('CEl<') + Zlib::Deflate.deflate(letter)

verifier = ActiveSupport::MessageVerifier.new('made-up secret')
9.times { |length| set "token:#{length}", verifier.generate('a' * length + EMAIL, purpose: 'unsubscribe') }
