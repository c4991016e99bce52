// Has BullMQ write to the server on the socket in the first argument. See make.sh.
const { gzipSync } = require('node:zlib');
const { Queue } = require('bullmq');

async function main() {
  const queue = new Queue('mail', { connection: { path: process.argv[2] } });
  await queue.add('send', { to: 'ada@example.com' });
  await queue.add('send', { attachment: gzipSync('for ada@example.com').toString('base64') });
  await queue.close();
}

main();
