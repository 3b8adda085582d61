# multipath.sh TARGET PORTAL SECOND_PORTAL: runs in the guest of linux-host. Whatever must happen
# outside the guest is asked of the test, through files.
set -Eeuo pipefail
target=$1 first=$2 second=$3
trap 'echo "line $LINENO failed: $BASH_COMMAND"; dmesg | tail -30' ERR

ask() {
  echo "$1 after $SECONDS s"
  touch "asked/$1"
  until [[ -e done/$1 ]]; do sleep 0.1; done
}
await() {
  local end=$((SECONDS + 40))
  until "$@"; do ((SECONDS < end)) && sleep 0.2 || return; done
}
has() { [[ $("${@:2}") == *$1* ]]; }

for prefix in node.session discovery.sendtargets; do
  cat <<EOF
$prefix.auth.authmethod = CHAP
$prefix.auth.username = guest
$prefix.auth.password = $(<secret)
$prefix.auth.username_in = slabd
$prefix.auth.password_in = $(<target-secret)
EOF
done >/etc/iscsi/iscsid.conf
cat >>/etc/iscsi/iscsid.conf <<EOF
node.session.auth.chap_algs = SHA3-256,SHA256,SHA1,MD5
node.conn[0].iscsi.HeaderDigest = CRC32C
node.conn[0].iscsi.DataDigest = CRC32C
node.session.timeo.replacement_timeout = 2
EOF
iscsid
has "$first,1 $target" iscsiadm -m discovery -t sendtargets -p "$first"
iscsiadm -m node -T "$target" -p "$second,1" -o new
iscsiadm -m node -T "$target" --login
await test -b /dev/sda -a -b /dev/sdb
[[ $(cat /sys/class/iscsi_connection/*/*_digest | xargs) == "1 1 1 1" ]]
has "write back" cat /sys/block/sda/queue/write_cache
has 4096 cat /sys/block/sda/queue/physical_block_size
cmp /sys/block/sd{a,b}/device/wwid

# The table that multipathd would load. While no path works, I/O waits.
table() { echo "0 $(</sys/block/sda/size) multipath 1 queue_if_no_path 0 1 1 round-robin 0 2 1 /dev/sda 1 /dev/sdb 1"; }
export DM_DISABLE_UDEV=1
modprobe dm-round-robin
dmsetup create volume --table "$(table)"
device=/dev/mapper/volume
mkfs.ext4 -q $device
mkdir /mnt/volume && mount $device /mnt/volume
cp ballast data /mnt/volume && sync
ask filled
rm /mnt/volume/ballast && sync
fstrim -v /mnt/volume
ask trimmed

ask grow
# The kernel reports the unit attention. Then come the steps that udev would take.
sg_turs /dev/sda || true
has "Capacity data has changed" dmesg
for path in sda sdb; do echo 1 >/sys/block/$path/device/rescan; done
dmsetup reload volume --table "$(table)" && dmsetup resume volume
resize2fs $device
(($(stat -f -c '%b * %S' /mnt/volume) > 400 << 20))

persist() { sg_persist --no-inquiry "$@"; }
for path in sda sdb; do persist --out --register --param-sark=0xabc --param-aptpl /dev/$path; done
persist --out --reserve --param-rk=0xabc --prout-type=5 /dev/sda
has iqn.2026-01.test.linux-host:guest,i,0x persist --read-full-status /dev/sdb
ask reserved

# In place of multipathd's checker.
reinstate() {
  local path
  for path in sda sdb; do
    if has running cat /sys/block/$path/device/state; then dmsetup message volume 0 "reinstate_path /dev/$path"; fi
  done
}
copy() { dd if=data of="/mnt/volume/copy-$1" bs=256k oflag=direct conv=fsync status=none; }
# under_load STEP: files are written throughout the step and after it, and none may fail.
under_load() {
  rm -f /tmp/enough /tmp/written
  (for ((n = 0; ; n++)); do
    [[ ! -e /tmp/enough ]] || break
    copy "$1$((n % 16))"
    echo $n >>/tmp/written
  done) &
  await test -s /tmp/written
  ask "$1"
  local goal=$(($(wc -l </tmp/written) + 2))
  carried_on() { reinstate && (($(wc -l </tmp/written) >= goal)); }
  await carried_on
  touch /tmp/enough && wait $!
}
under_load cut
has " F " dmsetup status volume

# With the write cache on, a crash loses what is not flushed, so nothing is.
fsfreeze --freeze /mnt/volume
ask crash
(fsfreeze --unfreeze /mnt/volume && copy after-crash && touch /tmp/resumed) &
resumed() { reinstate && [[ -e /tmp/resumed ]]; }
await resumed

# With it off, the server may die at any moment.
for disk in /sys/class/scsi_disk/*; do
  if has running cat "$disk/device/state"; then echo "write through" >"$disk/cache_type"; fi
done
has "write through" cat /sys/class/scsi_disk/*/cache_type
under_load crash-under-load
has " rw," grep /mnt/volume /proc/mounts

umount /mnt/volume
e2fsck -fn $device
mount $device /mnt/volume
for file in /mnt/volume/data /mnt/volume/copy*; do cmp data "$file"; done
umount /mnt/volume
dmsetup remove volume
iscsiadm -m node -T "$target" -p "$first" --logout
echo "done after $SECONDS s"
