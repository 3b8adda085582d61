# restore.sh PORT: runs in the guest of linux-host. The test backs the volume db up while it is
# mounted and being written, and then serves it from another pool, on the same port.
set -euo pipefail

ask() {
  touch "asked/$1"
  until [[ -e done/$1 ]]; do sleep 0.1; done
}

mkdir /mnt/volume
nbd-client -N db 127.0.0.1 "$1" /dev/nbd0
mkfs.ext4 -q /dev/nbd0
mount /dev/nbd0 /mnt/volume
cp -r tree /mnt/volume
sync
until [[ -e /tmp/stop ]]; do dd if=/dev/urandom of=/mnt/volume/busy bs=64k count=4 conv=fsync status=none; done &
ask backup
touch /tmp/stop
wait $!
echo "after the backup" >/mnt/volume/late
umount /mnt/volume
nbd-client -d /dev/nbd0
ask restore

nbd-client -N db 127.0.0.1 "$1" /dev/nbd1
mount /dev/nbd1 /mnt/volume # replays the file system's journal
diff -r tree /mnt/volume/tree
test ! -e /mnt/volume/late
umount /mnt/volume
e2fsck -fn /dev/nbd1
nbd-client -d /dev/nbd1
