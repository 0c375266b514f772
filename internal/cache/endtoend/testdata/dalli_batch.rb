# Usage: dalli_batch.rb ADDRESS binary SCENARIO; batch_test.go says what it does.
require 'dalli'

address, _, scenario = ARGV
Dalli.logger.level = Logger::FATAL
client = Dalli::Client.new(address, socket_timeout: 20, value_max_bytes: 8 << 20, compress: false)
keys = (0...100).map { |i| "k#{i}" }

def attempt
  yield
rescue Dalli::DalliError
  'error'
end

report = ->(key) { puts "#{key} #{attempt { client.get(key)&.to_s&.split&.first || 'miss' }}" }

if scenario == 'get'
  attempt { client.get_multi(keys).each { |key, value| puts "#{key} #{value.split.first}" } }
else
  client.multi do
    keys.first(10).each do |key|
      value = scenario == 'large' && key == 'k1' ? 'x' * (2 << 20) : "new-#{key}"
      client.set(key, value, 0, raw: true)
    end
    keys.last(3).each(&report)
  end
end
keys.each(&report)
