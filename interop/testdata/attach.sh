# attach.sh: runs in the guest of linux-host. The file "commands" attaches a volume over NBD and a
# snapshot over iSCSI, each of 8 MiB with sectors of 4 KiB.
set -euxo pipefail
sudo() { [[ $1 == modprobe ]] || "$@"; } # the guest is root, and has its drivers loaded
iscsid
source commands
until [[ -b /dev/sda ]]; do ((SECONDS < 60)); sleep 0.2; done
[[ $(cat /sys/block/{nbd0,sda}/{size,queue/logical_block_size,ro} | xargs) == "16384 4096 0 16384 4096 1" ]]
cmp /dev/nbd0 /dev/sda
